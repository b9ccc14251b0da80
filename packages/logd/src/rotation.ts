/** How a log is divided into files. */

export interface Bounds {
  maxBytes: number;
  /** How many full files are kept beside the one being written. */
  backups: number;
}

/** The files of a log, oldest first. They are named as virtlogd names them: x.log.1, x.log.0, x.log. */
export function logFiles(path: string, { backups }: Bounds): string[] {
  return [...Array.from({ length: backups }, (_, index) => `${path}.${backups - 1 - index}`), path];
}

/** How much of `data` goes into a file that holds `size` bytes. With 0, the log must be rotated first. */
export function fittingLength(data: Buffer, size: number, { maxBytes }: Bounds): number {
  const room = maxBytes - size;
  if (data.length <= room) return data.length;
  const wholeLines = room > 0 ? data.lastIndexOf("\n", room - 1) + 1 : 0;
  // Only a line that is too long for a whole file is cut.
  return wholeLines === 0 && size === 0 ? room : wholeLines;
}
