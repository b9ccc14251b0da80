const UNITS = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];

export const MIB = 1024 ** 2;
export const GIB = 1024 ** 3;

export function bytes(count: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(count, 1)) / 10), UNITS.length - 1);
  const value = count / 1024 ** power;
  return `${Number(value.toFixed(power > 0 && value < 100 ? 1 : 0))} ${UNITS[power]}`;
}

export const bytesPerSecond = (count: number): string => `${bytes(count)}/s`;

export const percent = (value: number): string => `${Math.round(value)}%`;

export function moment(time: string): string {
  return new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "medium" });
}

/** "Device added" for "device-added". */
export function words(word: string): string {
  return word.charAt(0).toUpperCase() + word.slice(1).replaceAll("-", " ");
}
