import { ConnectionState } from "@virtbus/conf";
import { chain, type Table } from "../firewall/firewall.js";

// Only the bridge's hooks know which port a packet uses, and on many kernels only the IP hooks know
// its connection. So the IP hooks write what they know into six bits of the packet's mark.
const STATE_SHIFT = 24;
const REPLY = 0x1000_0000;
const WANTED = 0x2000_0000;
const ALL = 0x3f00_0000;

const hex = (bits: number): string => `0x${(bits >>> 0).toString(16).padStart(8, "0")}`;

export const MARKS_TABLE: Table = { family: "inet", name: "connections" };

/** For a port's first rule: has the packets that come from it marked. */
export const ASK_FOR_MARKS = `meta mark set meta mark | ${hex(WANTED)}`;

/** For a packet that goes on to be routed, where others' rules may look at its mark. */
export const CLEAR_MARKS = `meta mark set meta mark & ${hex(~ALL)}`;

/** `states` are bits of ConnectionState. */
export function stateTest(states: number, negated = false): string {
  return `meta mark & ${hex(states << STATE_SHIFT)} ${negated ? "==" : "!="} 0`;
}

export function directionTest(reply: boolean): string {
  return `meta mark & ${hex(REPLY)} ${reply ? "!=" : "=="} 0`;
}

export function marksRuleset(): string {
  const states = Object.entries(ConnectionState).filter(([, bit]) => bit > 0);
  const toBridge = (hook: string): string =>
    chain(hook, [`type filter hook ${hook} priority 200`, 'meta oifkind "bridge" jump note']);
  return [
    chain("note", [
      CLEAR_MARKS,
      ...states.map(([name, bit]) => `ct state ${name} meta mark set meta mark | ${hex(bit << STATE_SHIFT)}`),
      `ct direction reply meta mark set meta mark | ${hex(REPLY)}`,
    ]),
    chain("prerouting", [
      "type filter hook prerouting priority mangle",
      `meta mark & ${hex(WANTED)} != 0 jump note`,
    ]),
    toBridge("forward"),
    toBridge("output"),
  ].join("");
}
