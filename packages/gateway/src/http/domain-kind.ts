import { about, Domain, type Hypervisor, DomainState as StateWord } from "@virtbus/client/schemas";
import { childAt, childrenOf, parseXml, textOf, type XmlElement } from "@virtbus/conf";
import {
  AffectFlag,
  CrashedReason,
  CreateFlag,
  DefineFlag,
  DomainDefinitions,
  DomainDirectory,
  DomainPower,
  type DomainRef,
  DomainState,
  PausedReason,
  RunningReason,
  ShutdownReason,
  ShutoffReason,
  UndefineFlag,
  virtError,
  XmlFlag,
} from "@virtbus/protocol";
import * as v from "valibot";
import { byUuidOrName, type Runnable, stored } from "./kinds.js";
import { isAbsence } from "./problems.js";
import { flag } from "./route.js";
import type { Visit } from "./visit.js";
import { wordFor } from "./words.js";

/** A domain, with the hypervisor that its calls go to. */
export interface Located extends DomainRef {
  hypervisor: Hypervisor;
}

const REASONS: Record<number, Record<string, number>> = {
  [DomainState.RUNNING]: RunningReason,
  [DomainState.PAUSED]: PausedReason,
  [DomainState.SHUTDOWN]: ShutdownReason,
  [DomainState.SHUTOFF]: ShutoffReason,
  [DomainState.CRASHED]: CrashedReason,
};

export function stateWord(state: number): StateWord {
  return v.parse(StateWord, wordFor(DomainState, state));
}

export async function listDomains(visit: Visit, flags: number = 0, only?: Hypervisor): Promise<Located[]> {
  const lists = (await visit.hypervisors())
    .filter((hypervisor) => hypervisor === (only ?? hypervisor))
    .map(async (hypervisor) => {
      const request = { needResults: true, flags };
      const listed = await visit.call(DomainDirectory.connectListAllDomains, request, hypervisor);
      return listed.domains.map((dom) => ({ ...dom, hypervisor }));
    });
  return (await Promise.all(lists)).flat();
}

async function find(visit: Visit, id: string): Promise<Located> {
  const lookups = (await visit.hypervisors()).map(async (hypervisor) => {
    const { dom } = await byUuidOrName(
      visit,
      id,
      [DomainDirectory.domainLookupByUUID, DomainDirectory.domainLookupByName],
      hypervisor,
    );
    return { ...dom, hypervisor };
  });
  const results = await Promise.allSettled(lookups);
  const [found, other] = results.flatMap((result) => (result.status === "fulfilled" ? result.value : []));
  if (found && other) {
    const both = [found, other].map(({ hypervisor, name, uuid }) => `${hypervisor} has '${name}' (${uuid})`);
    throw virtError("OPERATION_INVALID", `'${id}' could mean two domains: ${both.join(", and ")}`);
  }
  if (found) return found;
  // A hypervisor that did not answer may have it.
  const errors = results.flatMap((result): unknown => (result.status === "rejected" ? result.reason : []));
  throw errors.find((error) => !isAbsence(error)) ?? errors[0];
}

async function xmlOf(
  visit: Visit,
  dom: Located,
  view: { stored?: boolean; secrets?: boolean } = {},
): Promise<string> {
  const flags = (view.stored ? XmlFlag.INACTIVE : 0) | (view.secrets ? XmlFlag.SECURE : 0);
  return (await visit.call(DomainDefinitions.domainGetXMLDesc, { dom, flags }, dom.hypervisor)).xml;
}

export async function treeOf(visit: Visit, dom: Located, view?: { stored?: boolean }): Promise<XmlElement> {
  return parseXml(await xmlOf(visit, dom, view), "domain_definition");
}

type Outline = Pick<
  Domain,
  "name" | "title" | "description" | "vcpus" | "memoryBytes" | "maxMemoryBytes" | "console" | "screen"
>;

function outlineOf(xml: string): Outline {
  const root = parseXml(xml, "domain_definition");
  const text = (name: string): string | undefined => childrenOf(root, name).map(textOf)[0];
  const devices = childAt(root, "devices");
  const screens = childrenOf(devices, "graphics").map(({ attributes }) => attributes.get("type"));
  return {
    ...{ name: text("name") ?? "", title: text("title"), description: text("description") },
    vcpus: Number(childAt(root, "vcpu")?.attributes.get("current") ?? text("vcpu") ?? 1),
    // A hypervisor always writes these in KiB.
    memoryBytes: 1024 * Number(text("currentMemory") ?? text("memory")),
    maxMemoryBytes: 1024 * Number(text("memory")),
    console: childAt(devices, "console") !== undefined,
    screen: (["vnc", "spice"] as const).find((type) => screens.includes(type)),
  };
}

/** By XML. Consoles ask every few seconds, and to parse is most of what a list costs. */
const outlines = new Map<string, Outline>();
const MAX_OUTLINED_LENGTH = 16 * 1024 * 1024;
let outlinedLength = 0;

function cachedOutline(xml: string): Outline {
  const known = outlines.get(xml);
  if (known) return known;
  const outline = outlineOf(xml);
  outlinedLength += xml.length;
  if (outlinedLength > MAX_OUTLINED_LENGTH) {
    outlines.clear();
    outlinedLength = xml.length;
  }
  outlines.set(xml, outline);
  return outline;
}

async function describe(visit: Visit, dom: Located): Promise<Domain> {
  const { uuid, hypervisor } = dom;
  const request = { dom, flags: 0 };
  const [xml, { state, reason }, persistent, autostart, saved] = await Promise.all([
    xmlOf(visit, dom),
    visit.call(DomainDirectory.domainGetState, request, hypervisor),
    visit.call(DomainDirectory.domainIsPersistent, request, hypervisor),
    visit.call(DomainDirectory.domainGetAutostart, request, hypervisor),
    visit.call(DomainDirectory.domainHasManagedSaveImage, request, hypervisor),
  ]);
  const { name, ...outline } = cachedOutline(xml);
  return {
    ...{ uuid, name, host: visit.host, hypervisor },
    ...{ state: stateWord(state), reason: wordFor(REASONS[state] ?? {}, reason) },
    ...{ persistent: persistent.value, autostart: autostart.value, saved: saved.value },
    ...outline,
    permissions: visit.permissionsOn(dom),
  };
}

function hypervisorFor(xml: string): Hypervisor {
  return parseXml(xml, "domain_definition").attributes.get("type") === "lxc" ? "lxc" : "qemu";
}

const WITH_ALL_STATE =
  UndefineFlag.MANAGED_SAVE |
  UndefineFlag.SNAPSHOTS_METADATA |
  UndefineFlag.CHECKPOINTS_METADATA |
  UndefineFlag.NVRAM;

export const domains: Runnable<Located, Domain> = {
  noun: "Domain",
  schema: Domain,
  calls: {
    xml: DomainDefinitions.domainGetXMLDesc,
    define: DomainDefinitions.domainDefineXMLFlags,
    undefine: DomainDefinitions.domainUndefineFlags,
    start: DomainPower.domainCreateWithFlags,
    destroy: DomainPower.domainDestroyFlags,
    setAutostart: DomainDefinitions.domainSetAutostart,
  },
  views: { stored, secrets: flag("With its passwords, which needs domain:read_secure.") },
  find,
  describe,
  xml: xmlOf,
  status: ({ state, persistent }) => ({ active: state !== "shutoff", persistent }),
  stopped: (domain) => ({ ...domain, state: "shutoff", reason: "unknown" }),
  async define(visit, xml, validate, old) {
    const hypervisor = old?.hypervisor ?? hypervisorFor(xml);
    const request = { xml, flags: validate ? DefineFlag.VALIDATE : 0 };
    return {
      ...(await visit.call(DomainDefinitions.domainDefineXMLFlags, request, hypervisor)).dom,
      hypervisor,
    };
  },
  async createTransient(visit, xml, validate) {
    const hypervisor = hypervisorFor(xml);
    const request = { xml, flags: validate ? CreateFlag.VALIDATE : 0 };
    return { ...(await visit.call(DomainPower.domainCreateXML, request, hypervisor)).dom, hypervisor };
  },
  undefine: (visit, dom, force) =>
    visit.call(
      DomainDefinitions.domainUndefineFlags,
      { dom, flags: force && dom.hypervisor === "qemu" ? WITH_ALL_STATE : 0 },
      dom.hypervisor,
    ),
  start: (visit, dom) => visit.call(DomainPower.domainCreateWithFlags, { dom, flags: 0 }, dom.hypervisor),
  destroy: (visit, dom) => visit.call(DomainPower.domainDestroyFlags, { dom, flags: 0 }, dom.hypervisor),
  setAutostart: (visit, dom, autostart) =>
    visit.call(DomainDefinitions.domainSetAutostart, { dom, autostart }, dom.hypervisor),
};

export const scope = v.optional(
  about(
    v.picklist(["live", "stored"]),
    "The running domain or its stored definition. By default, each that it has.",
  ),
);

export type Scope = v.InferOutput<typeof scope>;

export async function affectFlags(visit: Visit, dom: Located, wanted: Scope): Promise<number> {
  if (wanted) return wanted === "live" ? AffectFlag.LIVE : AffectFlag.CONFIG;
  const { state, persistent } = await describe(visit, dom);
  return (state === "shutoff" ? 0 : AffectFlag.LIVE) | (persistent ? AffectFlag.CONFIG : 0);
}
