import { type ByName, Collection, Described, Startable } from "./collections.js";
import type {
  FilesystemItem,
  FilesystemPool,
  NewFilesystemItem,
  NewFilesystemPool,
  Pool,
  Volume,
  VolumeChanges,
} from "./schemas/index.js";
import type { Definition } from "./transport.js";

export interface TransferOptions {
  offset?: number;
  signal?: AbortSignal;
}

export class Pools extends Startable<Pool> {
  /** Makes the pool's folder or volume group. What is there already is kept, unless `overwrite` is set. */
  build(id: string, options?: { overwrite?: boolean }): Promise<Pool> {
    return this.post(id, "build", options);
  }

  refresh(id: string): Promise<Pool> {
    return this.post(id, "refresh");
  }

  volumes(id: string): Volumes {
    return new Volumes(this.transport, [...this.path, id, "volumes"]);
  }
}

export class Volumes extends Described<Volume> {
  /** `from` is the path of a volume to copy. */
  create(definition: Definition, options?: { from?: string }): Promise<Volume> {
    return this.transport.json("POST", this.path, { definition, query: options });
  }

  update(name: string, changes: VolumeChanges): Promise<Volume> {
    return this.transport.json("PATCH", [...this.path, name], { json: changes });
  }

  async delete(name: string): Promise<void> {
    await this.transport.send("DELETE", [...this.path, name]);
  }

  /** Makes a new volume of these bytes. It appears once they have all arrived, and its header gives its format. */
  import(name: string, bytes: BodyInit, { signal }: Pick<TransferOptions, "signal"> = {}): Promise<Volume> {
    return this.transport.json("POST", [...this.path, name, "content"], { bytes, signal });
  }

  /** A file volume changes only once all bytes have arrived. `inPlace` gives that up, and needs no room for a copy. */
  upload(
    name: string,
    bytes: BodyInit,
    { signal, ...query }: TransferOptions & { inPlace?: boolean } = {},
  ): Promise<Volume> {
    return this.transport.json("PUT", [...this.path, name, "content"], { bytes, query, signal });
  }

  download(
    name: string,
    { signal, ...query }: TransferOptions & { length?: number } = {},
  ): Promise<ReadableStream<Uint8Array>> {
    return this.transport.bytes([...this.path, name, "content"], { query, signal });
  }
}

class Trees<Item, New extends object> extends Collection<Item, ByName> {
  create(wanted: New): Promise<Item> {
    return this.transport.json("POST", this.path, { json: wanted });
  }

  async delete(name: string): Promise<void> {
    await this.transport.send("DELETE", [...this.path, name]);
  }
}

/** Deleting a pool leaves its folder and items as they are. */
export class FilesystemPools extends Trees<FilesystemPool, NewFilesystemPool> {
  items(pool: string): FilesystemItems {
    return new FilesystemItems(this.transport, [...this.path, pool, "items"]);
  }
}

export class FilesystemItems extends Trees<FilesystemItem, NewFilesystemItem> {
  /** Unpacks a tar archive, which may be compressed, into a new or empty item. */
  fill(name: string, archive: BodyInit, signal?: AbortSignal): Promise<FilesystemItem> {
    return this.transport.json("PUT", [...this.path, name, "content"], { bytes: archive, signal });
  }
}
