import protobuf from "protobufjs";
import { customOption, declarationsOf, shortValues } from "./declarations.js";

const SCALARS: Record<string, string> = {
  bool: "boolean",
  bytes: "Uint8Array",
  double: "number",
  int32: "number",
  int64: "bigint",
  string: "string",
  uint32: "number",
  uint64: "bigint",
};

/** The generated modules, by file name. */
export function modulesOf(namespace: protobuf.Namespace): Record<string, string> {
  const types = namespace.nestedArray.filter((item) => item instanceof protobuf.Type);
  const enums = namespace.nestedArray.filter((item) => item instanceof protobuf.Enum);
  return {
    "schema.ts": schemaModule([...types, ...enums]),
    "messages.ts": messagesModule(types),
    "enums.ts": enums.map(enumSource).join("\n"),
    "calls.ts": callsModule(namespace) + eventsSource(types),
  };
}

function schemaModule(definitions: (protobuf.Type | protobuf.Enum)[]): string {
  const nested = Object.fromEntries(definitions.map((item) => [item.name, item.toJSON()]));
  return `export const schema: string = ${JSON.stringify(JSON.stringify({ nested }))};\n`;
}

function messagesModule(types: protobuf.Type[]): string {
  const interfaces = types.map(
    (type) => `export interface ${type.name} {\n${type.fieldsArray.map(fieldSource).join("")}}\n`,
  );
  const index = types.map((type) => `  ${type.name}: ${type.name};\n`).join("");
  return `${interfaces.join("")}export interface Messages {\n${index}}\n`;
}

function fieldSource(field: protobuf.Field): string {
  const type = field.resolvedType instanceof protobuf.Enum ? "number" : (SCALARS[field.type] ?? field.type);
  return `  ${field.name}${field.partOf ? "?" : ""}: ${type}${field.repeated ? "[]" : ""};\n`;
}

function enumSource(enumeration: protobuf.Enum): string {
  return `export const ${enumeration.name} = ${JSON.stringify(shortValues(enumeration))} as const;`;
}

function callsModule(namespace: protobuf.Namespace): string {
  const services = declarationsOf(namespace);
  const sources = [...services].map(([service, calls]) => {
    const members = calls.map(({ request, reply, ...declaration }) => {
      const key = declaration.name.replace(/^(NW|.)/, (first) => first.toLowerCase());
      return `  ${key}: declareCall("${request}", "${reply}", ${JSON.stringify(declaration)}),\n`;
    });
    return `export const ${service} = {\n${members.join("")}};\n`;
  });
  return [
    `import { type AnyCall, declareCall, declareEvent } from "../call.js";\n`,
    ...sources,
    `export const services: Record<string, Record<string, AnyCall>> = { ${[...services.keys()].join(", ")} };\n`,
  ].join("");
}

/** For each message whose fields are kinds of event, such as DomainEvent, a table such as DomainEventKinds. */
function eventsSource(types: protobuf.Type[]): string {
  return types
    .map((type) => {
      const kinds = type.fieldsArray.flatMap((field) => {
        const options = customOption<object>(field, "event");
        if (!options) return [];
        const declaration = JSON.stringify({ program: "REMOTE", ...options });
        return `  ${field.name}: declareEvent("${field.type}", ${declaration}),\n`;
      });
      return kinds.length > 0 ? `export const ${type.name}Kinds = {\n${kinds.join("")}};\n` : "";
    })
    .join("");
}
