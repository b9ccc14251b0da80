import { failedTo, type UserFile, userFiles } from "@virtbus/host";
import { virtError } from "@virtbus/protocol";

// The layout is libvirt's, so that tools that know its files know these: a header of 92 bytes,
// the XML with a NUL and room to grow, then the hypervisor's own stream. Numbers are little-endian.
const MAGIC = "LibvirtQemudSave";
const UNFINISHED_MAGIC = "LibvirtQemudPart";
const VERSION = 2;
const HEADER_BYTES = 92;
const AT = { version: 16, room: 20, running: 24, compression: 28 } as const;
const SPARE_ROOM = 64 * 1024;
const MAX_ROOM = 16 * 1024 * 1024;

export interface SavedDomain {
  xml: string;
  /** Whether it runs or stays paused when it is restored. */
  running: boolean;
}

/** A saved domain that is open. One that is simulated has no file. */
export interface SavedGuest extends AsyncDisposable {
  readonly saved: SavedDomain;
  readonly file?: UserFile;
  rewrite(saved: SavedDomain): Promise<void>;
}

export function formatSaveHeader(
  { xml, running }: SavedDomain,
  room: number = Buffer.byteLength(xml) + SPARE_ROOM,
): Buffer {
  if (Buffer.byteLength(xml) >= room) throw virtError("OPERATION_FAILED", "new xml too large to fit in file");
  const header = Buffer.alloc(HEADER_BYTES + room);
  header.write(MAGIC);
  header.writeUInt32LE(VERSION, AT.version);
  header.writeUInt32LE(room, AT.room);
  header.writeUInt32LE(Number(running), AT.running);
  header.write(xml, HEADER_BYTES);
  return header;
}

/** An open file of a saved domain, positioned where its memory begins. */
export class SaveImage implements SavedGuest {
  private constructor(
    readonly file: UserFile,
    readonly saved: SavedDomain,
    private readonly room: number,
  ) {}

  static async open(path: string, access: "read" | "edit"): Promise<SaveImage> {
    const flags = access === "read" ? "r" : "r+";
    const file = await userFiles.open(path, flags).catch(failedTo(`Failed to open file '${path}'`));
    const refuse = (why: string): never => {
      throw virtError("OPERATION_FAILED", `${why} in '${path}'`);
    };
    const next = async (length: number): Promise<Buffer> => {
      const { buffer, bytesRead } = await file
        .read(Buffer.alloc(length), 0, length, null)
        .catch(failedTo(`Cannot read '${path}'`));
      return bytesRead === length ? buffer : refuse("failed to read qemu header");
    };
    try {
      const header = await next(HEADER_BYTES);
      const magic = header.toString("latin1", 0, MAGIC.length);
      if (magic !== MAGIC)
        refuse(magic === UNFINISHED_MAGIC ? "save image is incomplete" : "image magic is incorrect");
      if (header.readUInt32LE(AT.version) > VERSION) refuse("image version is not supported");
      if (header.readUInt32LE(AT.compression) !== 0) refuse("compressed memory is not supported");
      const room = header.readUInt32LE(AT.room);
      if (room > MAX_ROOM) refuse("the header's length is damaged");
      const xml = (await next(room)).toString().replace(/\0.*/s, "");
      return new SaveImage(file, { xml, running: header.readUInt32LE(AT.running) !== 0 }, room);
    } catch (error) {
      await file.close();
      throw error;
    }
  }

  async rewrite(saved: SavedDomain): Promise<void> {
    const header = formatSaveHeader(saved, this.room);
    await this.file.write(header, 0, header.length, 0);
    await this.file.sync();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.file.close();
  }
}
