import type { Scalar } from "../xml/scalars.js";

/** Text that goes into other programs' configuration, and so may hold nothing that they would read as syntax. */
export function matching(pattern: RegExp, expected: string): Scalar<string> {
  return {
    expected,
    parse: (text) => (pattern.test(text.trim()) ? text.trim() : undefined),
    format: (value) => value,
  };
}

export const linkName: Scalar<string> = matching(
  /^\w[\w.+@-]{0,14}$/,
  "a link's name of up to 15 letters, digits and _.+@-",
);

export const dnsName: Scalar<string> = matching(/^[\w.][\w.-]{0,252}$/, "a DNS name");
