import { virtError } from "./errors.js";
import type { ParamsReply, TypedParam } from "./generated/messages.js";

/** Builders for libvirt's typed parameters. Clients read each by its exact type. */
export const param = {
  int: (field: string, int: number): TypedParam => ({ field, value: { int } }),
  uint: (field: string, uint: number): TypedParam => ({ field, value: { uint } }),
  llong: (field: string, value: number | bigint): TypedParam => ({ field, value: { llong: BigInt(value) } }),
  ullong: (field: string, value: number | bigint): TypedParam => ({
    field,
    value: { ullong: BigInt(value) },
  }),
  text: (field: string, text: string): TypedParam => ({ field, value: { text } }),
};

/** The reply of a call that is asked twice: with a limit of 0 for the count, then for the parameters. */
export function limited(all: TypedParam[], limit: number): ParamsReply {
  const params = all.slice(0, limit);
  return { params, count: limit === 0 ? all.length : params.length };
}

export function textParam(params: TypedParam[], field: string): string | undefined {
  return params.find((one) => one.field === field)?.value.text;
}

/** With this text in the field's place. Without one, as they are. */
export function withText(params: TypedParam[], field: string, text: string | undefined): TypedParam[] {
  return text === undefined
    ? params
    : [...params.filter((one) => one.field !== field), param.text(field, text)];
}

/** What a field stands for, and its value if that has the type that the field takes. */
export function lookUpParam<Key, Type extends keyof TypedParam["value"]>(
  fields: Record<string, Key>,
  { field, value }: TypedParam,
  type: Type,
): [Key, NonNullable<TypedParam["value"][Type]>] {
  const key = Object.entries(fields).find(([name]) => name === field)?.[1];
  if (key === undefined) throw virtError("ARGUMENT_UNSUPPORTED", `parameter '${field}' not supported`);
  const given = value[type];
  if (given === undefined)
    throw virtError("INVALID_ARG", `invalid type for parameter '${field}', expected '${type}'`);
  return [key, given];
}
