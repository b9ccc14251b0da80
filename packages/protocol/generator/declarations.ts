import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import protobuf from "protobufjs";

interface ExtraPermissionOptions {
  permission: string;
  flag?: string;
  field?: string;
  equals?: number;
}

interface CallOptions {
  procedure?: number;
  program?: string;
  permission?: string;
  also?: ExtraPermissionOptions | ExtraPermissionOptions[];
  flags?: string;
  deadline?: number;
  stream?: boolean;
  same_as?: string;
}

/** An rpc with its options resolved: the data that the run-time `declareCall` takes. */
export interface Declaration {
  name: string;
  servedBy: string;
  program: string;
  procedure?: number;
  permission: string;
  also: { permission: string; field: string; mask?: number; equals?: number }[];
  allowedFlags: number;
  deadlineMs: number;
  stream: boolean;
  sameAs?: string;
  request: string;
  reply: string;
}

const DEFAULT_DEADLINE_S = 60;

export function loadProtos(directory: string): protobuf.Namespace {
  const root = new protobuf.Root();
  for (const file of readdirSync(directory).sort()) {
    // options.proto describes the declarations themselves, and nothing of it is sent anywhere.
    if (file !== "options.proto") protobuf.parse(readFileSync(join(directory, file), "utf8"), root);
  }
  return namespaceOf(root);
}

export function namespaceOf(root: protobuf.Root): protobuf.Namespace {
  root.resolveAll();
  const namespace = root.lookup("virtbus.v1");
  if (!(namespace instanceof protobuf.Namespace)) throw new Error("no package virtbus.v1");
  return namespace;
}

export function customOption<T>(holder: protobuf.ReflectionObject, name: string): T | undefined {
  const parsed: Record<string, T>[] = Object.values(holder.parsedOptions ?? {});
  return parsed.find((option) => `(${name})` in option)?.[`(${name})`];
}

/** An enum's values without the prefix that protobuf's scoping rules ask for. */
export function shortValues(enumeration: protobuf.Enum): Record<string, number> {
  const prefix = `${enumeration.name.replace(/(?<!^)[A-Z]/g, "_$&").toUpperCase()}_`;
  return Object.fromEntries(
    Object.entries(enumeration.values).map(([name, value]) => [name.replace(prefix, ""), value]),
  );
}

/** The calls of each service. Throws on any that is not safe to serve. */
export function declarationsOf(namespace: protobuf.Namespace): Map<string, Declaration[]> {
  const services = namespace.nestedArray.filter((item) => item instanceof protobuf.Service);
  const methods = services.flatMap((service) => service.methodsArray);
  const declared = new Map(
    services.map((service) => [
      service.name,
      service.methodsArray.map((method) => declare(service, method, methods)),
    ]),
  );
  const all = [...declared.values()].flat();
  requireUnique(all.map((call) => `the name ${call.name}`));
  requireUnique(all.flatMap((call) => (call.procedure ? `${call.program} procedure ${call.procedure}` : [])));
  return declared;
}

function declare(service: protobuf.Service, method: protobuf.Method, all: protobuf.Method[]): Declaration {
  const own = customOption<CallOptions>(method, "call") ?? {};
  const modern = own.same_as ? all.find((other) => other.name === own.same_as) : method;
  if (!modern) throw new Error(`${method.name} is the same as ${own.same_as}, which is not declared`);
  const options = customOption<CallOptions>(modern, "call") ?? {};
  const servedBy = customOption<string>(service, "served_by");
  if (!servedBy) throw new Error(`service ${service.name} does not say who serves it`);
  if (!options.permission || !/^(none|[a-z_]+:[a-z_]+)$/.test(options.permission)) {
    throw new Error(`${method.name} declares no permission of the form object:permission`);
  }
  const flags = options.flags ? shortValues(service.lookupEnum(options.flags)) : {};
  return {
    name: method.name,
    servedBy,
    program: own.program ?? "REMOTE",
    procedure: own.procedure,
    permission: options.permission,
    also: [options.also ?? []].flat().map(({ permission, flag, field, equals }) => {
      if (field && modern.resolvedRequestType?.fields[field]) return { permission, field, equals };
      if (flag && flag in flags) return { permission, field: "flags", mask: flags[flag] };
      throw new Error(`${method.name} ties ${permission} to a flag or field that it does not have`);
    }),
    allowedFlags: Object.values(flags).reduce((mask, bit) => mask | bit, 0) >>> 0,
    deadlineMs: (options.deadline ?? DEFAULT_DEADLINE_S) * 1000,
    stream: options.stream ?? false,
    sameAs: own.same_as,
    request: method.requestType,
    reply: method.responseType,
  };
}

function requireUnique(claims: string[]): void {
  const twice = claims.find((claim, index) => claims.indexOf(claim) !== index);
  if (twice) throw new Error(`two calls have ${twice}`);
}
