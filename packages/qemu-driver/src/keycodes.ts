import { KeycodeSet, virtError } from "@virtbus/protocol";

// QEMU numbers a key by its scan code in set 1, with the top bit for the 0xe0 prefix.
const EXTENDED = 0x80;

/** Consecutive codes from `first` on. A 0 is a code that no PC key has. */
function from(first: number, keys: number[]): [number, number][] {
  return keys.map((key, index) => [first + index, key]);
}

const range = (first: number, last: number): number[] =>
  Array.from({ length: last - first + 1 }, (_, step) => first + step);

/** The scan codes of these letters, from their places in the keyboard's three rows. */
const LETTERS: number[] = [..."abcdefghijklmnopqrstuvwxyz"].map((letter) => {
  const rows = Object.entries({ qwertyuiop: 0x10, asdfghjkl: 0x1e, zxcvbnm: 0x2c });
  return Math.max(...rows.map(([row, first]) => (row.includes(letter) ? first + row.indexOf(letter) : 0)));
});
const FUNCTION_KEYS: number[] = [...range(0x3b, 0x44), 0x57, 0x58];
const KEYPAD_1_TO_9: number[] = [0x4f, 0x50, 0x51, 0x4b, 0x4c, 0x4d, 0x47, 0x48, 0x49];

const LINUX = new Map([
  ...from(1, range(1, 83)),
  ...from(85, [0x76, 0x56, 0x57, 0x58, 0x73, 0x78, 0x77, 0x79, 0x70, 0x7b, 0x5c]),
  // Keypad enter, right control, keypad slash, SysRq, right alt.
  ...from(96, [0x9c, 0x9d, 0xb5, 0x54, 0xb8]),
  // Home, up, page up, left, right, end, down, page down, insert, delete.
  ...from(102, [0xc7, 0xc8, 0xc9, 0xcb, 0xcd, 0xcf, 0xd0, 0xd1, 0xd2, 0xd3]),
  // Mute, volume down and up, power, keypad equals, pause, keypad comma, yen, both metas, menu.
  ...from(113, [0xa0, 0xae, 0xb0, 0xde, 0x59, 0, 0xc6, 0, 0x7e, 0, 0, 0x7d, 0xdb, 0xdc, 0xdd]),
  // Sleep, wake.
  ...from(142, [0xdf, 0xe3]),
]);

const USB = new Map([
  ...from(0x04, [...LETTERS, ...range(0x02, 0x0b)]),
  // Enter, escape, backspace, tab, space, punctuation, caps lock.
  ...from(
    0x28,
    [
      0x1c, 0x01, 0x0e, 0x0f, 0x39, 0x0c, 0x0d, 0x1a, 0x1b, 0x2b, 0x2b, 0x27, 0x28, 0x29, 0x33, 0x34, 0x35,
      0x3a,
    ],
  ),
  ...from(0x3a, FUNCTION_KEYS),
  // SysRq, scroll lock, pause, the editing keys, the arrows.
  ...from(0x46, [0x54, 0x46, 0xc6, 0xd2, 0xc7, 0xc9, 0xd3, 0xcf, 0xd1, 0xcd, 0xcb, 0xd0, 0xc8]),
  // The keypad, the 102nd key, menu, power.
  ...from(0x53, [0x45, 0xb5, 0x37, 0x4a, 0x4e, 0x9c, ...KEYPAD_1_TO_9, 0x52, 0x53, 0x56, 0xdd, 0xde]),
  // Control, shift, alt and meta: left, then right.
  ...from(0xe0, [0x1d, 0x2a, 0x38, 0xdb, 0x9d, 0x36, 0xb8, 0xdc]),
]);

const WIN32 = new Map([
  // Backspace, tab, enter, shift, control, alt, pause, caps lock.
  ...from(0x08, [0x0e, 0x0f, 0, 0, 0, 0x1c, 0, 0, 0x2a, 0x1d, 0x38, 0xc6, 0x3a]),
  // Escape, space, page up and down, end, home, the arrows, SysRq, insert, delete.
  ...from(
    0x1b,
    [0x01, 0, 0, 0, 0, 0x39, 0xc9, 0xd1, 0xcf, 0xc7, 0xcb, 0xc8, 0xcd, 0xd0, 0, 0, 0, 0x54, 0xd2, 0xd3],
  ),
  ...from(0x30, [0x0b, ...range(0x02, 0x0a)]),
  ...from(0x41, [...LETTERS, 0xdb, 0xdc, 0xdd]),
  ...from(0x60, [0x52, ...KEYPAD_1_TO_9, 0x37, 0x4e, 0x7e, 0x4a, 0x53, 0xb5, ...FUNCTION_KEYS]),
  ...from(0x90, [0x45, 0x46]),
  // Shift, control and alt, left and right of each.
  ...from(0xa0, [0x2a, 0x36, 0x1d, 0x9d, 0x38, 0xb8]),
  ...from(0xba, [0x27, 0x0d, 0x33, 0x0c, 0x34, 0x35, 0x29]),
  ...from(0xdb, [0x1a, 0x2b, 0x1b, 0x28, 0, 0, 0, 0x56]),
]);

/** Set 1 itself, where `prefix` is how the code set marks an extended key. */
const scanCode =
  (prefix: number) =>
  (code: number): number | undefined =>
    code < EXTENDED ? code : code - (code % EXTENDED) === prefix ? EXTENDED + (code % EXTENDED) : undefined;

const CODE_SETS: Record<number, (code: number) => number | undefined> = {
  [KeycodeSet.LINUX]: (code) => LINUX.get(code),
  [KeycodeSet.USB]: (code) => USB.get(code),
  [KeycodeSet.WIN32]: (code) => WIN32.get(code),
  [KeycodeSet.XT]: scanCode(0),
  [KeycodeSet.ATSET1]: scanCode(0xe000),
  [KeycodeSet.XT_KBD]: scanCode(0x100),
  [KeycodeSet.QNUM]: scanCode(EXTENDED),
};

export function qemuKeyNumber(codeset: number, code: number): number {
  const name =
    Object.entries(KeycodeSet)
      .find(([, value]) => value === codeset)?.[0]
      .toLowerCase() ?? codeset;
  const translate = CODE_SETS[codeset];
  if (!translate)
    throw virtError(
      "ARGUMENT_UNSUPPORTED",
      `the ${name} codeset: use linux, usb, win32, xt, xt_kbd, atset1 or qnum`,
    );
  const number = translate(code);
  if (!number)
    throw virtError("INTERNAL_ERROR", `cannot translate keycode ${code} of ${name} codeset to qnum keycode`);
  return number;
}
