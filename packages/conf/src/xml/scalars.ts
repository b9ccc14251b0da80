/** The type of an attribute's value or an element's text. */
export interface Scalar<T> {
  /** For error messages: "Expected ...". */
  readonly expected: string;
  /** Undefined if the text is not such a value. */
  parse(text: string): T | undefined;
  format(value: T): string;
}

export const string: Scalar<string> = { expected: "text", parse: (text) => text, format: (value) => value };

function integer(pattern: RegExp, expected: string): Scalar<number> {
  return {
    expected,
    parse: (text) =>
      pattern.test(text.trim()) && Number.isSafeInteger(Number(text)) ? Number(text) : undefined,
    format: String,
  };
}

export const uint: Scalar<number> = integer(/^\+?\d+$/, "a whole number that is not negative");
export const int: Scalar<number> = integer(/^[+-]?\d+$/, "a whole number");

/** Written in hexadecimal, and read as C reads it: 0x1f, 037 or 31. */
export function hex(digits: number, max: number): Scalar<number> {
  return {
    expected: `a number from 0 to 0x${max.toString(16)}`,
    parse(text) {
      if (!/^(0x[\da-f]+|0[0-7]*|[1-9]\d*)$/i.test(text.trim())) return undefined;
      const value = Number(text.trim().replace(/^0(?=\d)/, "0o"));
      return value <= max ? value : undefined;
    },
    format: (value) => `0x${value.toString(16).padStart(digits, "0")}`,
  };
}

export const fileMode: Scalar<number> = {
  expected: "an octal mode",
  parse: (text) => (/^0*[0-7]{1,4}$/.test(text.trim()) ? Number.parseInt(text, 8) : undefined),
  format: (value) => value.toString(8).padStart(4, "0"),
};

export function oneOf<const T extends string>(...choices: T[]): Scalar<T> {
  return {
    expected: `one of ${choices.join(", ")}`,
    parse(text) {
      const word = text.trim();
      return choices.find((choice) => choice === word);
    },
    format: (value) => value,
  };
}

function toggle(yes: string, no: string): Scalar<boolean> {
  return {
    expected: `${yes} or ${no}`,
    parse: (text) => (text === yes ? true : text === no ? false : undefined),
    format: (value) => (value ? yes : no),
  };
}

export const yesNo: Scalar<boolean> = toggle("yes", "no");
export const onOff: Scalar<boolean> = toggle("on", "off");

export const uuid: Scalar<string> = {
  expected: "a UUID",
  parse: (text) =>
    text
      .replace(/[\s-]/g, "")
      .toLowerCase()
      .match(/^([\da-f]{8})([\da-f]{4})([\da-f]{4})([\da-f]{4})([\da-f]{12})$/)
      ?.slice(1)
      .join("-"),
  format: (value) => value,
};

export const macAddress: Scalar<string> = {
  expected: "a MAC address",
  parse(text) {
    if (!/^[\da-f]{1,2}(:[\da-f]{1,2}){5}$/i.test(text)) return undefined;
    return text.length === "00:00:00:00:00:00".length
      ? text.toLowerCase()
      : text.toLowerCase().replace(/\b\w\b/g, "0$&");
  },
  format: (value) => value,
};
