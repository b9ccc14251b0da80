import type { DomainDefinition } from "@virtbus/conf";
import { virtError } from "@virtbus/protocol";

/** Refuses part of a definition. `path` is below /domain. */
export function unsupported(path: string, value?: string | number): never {
  const which = value === undefined ? "" : ` = '${value}'`;
  throw virtError("CONFIG_UNSUPPORTED", `virtbus does not support /domain/${path}${which}`);
}

/** Refuses the first of these parts that is there. Each is keyed by its path below `path`. */
export function refuseAny(path: string, parts: Record<string, unknown>): void {
  for (const [name, part] of Object.entries(parts)) {
    if (Array.isArray(part) ? part.length > 0 : part !== undefined)
      unsupported(path ? `${path}/${name}` : name);
  }
}

/** Refuses a label that asks for more confinement than guests get. `ownUser` says that they run as one. */
export function checkLabels({ securityLabels }: DomainDefinition, ownUser: boolean): void {
  for (const [index, { type, model = "none", relabel }] of securityLabels.entries()) {
    const honoured =
      model === "dac" && ownUser
        ? type === "dynamic" && relabel !== false
        : type === "none" || (model === "none" && type !== "static");
    if (!honoured) unsupported(`seclabel[${index + 1}]`, `${type} ${model}`);
  }
}
