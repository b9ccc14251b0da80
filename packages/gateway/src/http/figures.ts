import type { TypedParam } from "@virtbus/protocol";

/** libvirt's typed parameters by their names. */
export class Figures {
  readonly #values: Map<string, TypedParam["value"]>;

  constructor(params: TypedParam[]) {
    this.#values = new Map(params.map(({ field, value }) => [field, value]));
  }

  number(field: string): number | undefined {
    const { int, uint, llong, ullong } = this.#values.get(field) ?? {};
    const value = ullong ?? llong ?? uint ?? int;
    return value === undefined ? undefined : Number(value);
  }

  /** A counter that is not reported has not counted. */
  counter(field: string): number {
    return this.number(field) ?? 0;
  }

  /** Each of a numbered group, such as "block", that has a name. */
  rows(group: string): { name: string; prefix: string }[] {
    return Array.from({ length: this.counter(`${group}.count`) }, (_, index) => `${group}.${index}`).flatMap(
      (prefix) => {
        const name = this.#values.get(`${prefix}.name`)?.text;
        return name === undefined ? [] : { name, prefix };
      },
    );
  }
}
