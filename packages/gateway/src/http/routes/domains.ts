import {
  about,
  Domain,
  DomainAddress,
  DomainChanges,
  DomainState,
  Hypervisor,
} from "@virtbus/client/schemas";
import { childAt, textOf } from "@virtbus/conf";
import {
  AddressSource,
  AffectFlag,
  type Call,
  DomainDefinitions,
  DomainDevices,
  DomainDirectory,
  type DomainFlagsRequest,
  DomainNetworking,
  DomainPower,
  DomainSaving,
  DomainTuning,
  MemoryFlag,
  MetadataType,
  SetVcpusFlag,
} from "@virtbus/protocol";
import * as v from "valibot";
import { affectFlags, domains, type Located, listDomains, scope, stateWord, treeOf } from "../domain-kind.js";
import { jsonBody } from "../inputs.js";
import { actionRoute, afterAction, nameThenUuid, runnableRoutes } from "../kinds.js";
import { json, nothing } from "../outputs.js";
import { page, pageOf, pageOfItems, paging, pagingByName, readEach } from "../paging.js";
import { type Route, route } from "../route.js";
import type { Visit } from "../visit.js";

const ACTIONS: [
  action: string,
  summary: string,
  call: Call<DomainFlagsRequest, object> | typeof DomainPower.domainSuspend,
][] = [
  ["shutdown", "Ask a domain to shut down", DomainPower.domainShutdownFlags],
  ["reboot", "Ask a domain to reboot", DomainPower.domainReboot],
  ["reset", "Reset a domain, as its reset button would", DomainPower.domainReset],
  ["suspend", "Pause a domain", DomainPower.domainSuspend],
  ["resume", "Let a paused domain run", DomainPower.domainResume],
  ["save", "Stop a domain, and keep its memory for its next start", DomainSaving.domainManagedSave],
];

const ADDRESS_SOURCES = { lease: AddressSource.LEASE, agent: AddressSource.AGENT, arp: AddressSource.ARP };

async function inState(visit: Visit, all: Located[], wanted: DomainState): Promise<Located[]> {
  const matches = await readEach(all, async (dom) => {
    const { state } = await visit.call(DomainDirectory.domainGetState, { dom, flags: 0 }, dom.hypervisor);
    return stateWord(state) === wanted ? [dom] : [];
  });
  return matches.flat();
}

/** Whether a size is beyond the maximum of the stored definition, and that definition is all that changes. */
async function raisesMaximum(
  visit: Visit,
  dom: Located,
  flags: number,
  element: string,
  size: number,
): Promise<boolean> {
  if (flags !== AffectFlag.CONFIG) return false;
  const maximum = childAt(await treeOf(visit, dom, { stored: true }), element);
  return maximum !== undefined && size > Number(textOf(maximum));
}

/** What is most likely to be refused goes first, since the changes before a failure stay. */
async function change(visit: Visit, dom: Located, changes: DomainChanges, flags: number): Promise<void> {
  const { name, title, description, autostart, memoryBytes, vcpus } = changes;
  const { hypervisor } = dom;
  if (name !== undefined && name !== dom.name)
    await visit.call(DomainDefinitions.domainRename, { dom, name, flags: 0 }, hypervisor);
  if (memoryBytes !== undefined) {
    const kib = Math.ceil(memoryBytes / 1024);
    const set = (flags: number): Promise<unknown> =>
      visit.call(DomainTuning.domainSetMemoryFlags, { dom, kib: BigInt(kib), flags }, hypervisor);
    if (await raisesMaximum(visit, dom, flags, "memory", kib)) await set(flags | MemoryFlag.MAXIMUM);
    await set(flags);
  }
  if (vcpus !== undefined) {
    const set = (flags: number): Promise<unknown> =>
      visit.call(DomainDevices.domainSetVcpusFlags, { dom, count: vcpus, flags }, hypervisor);
    if (await raisesMaximum(visit, dom, flags, "vcpu", vcpus)) await set(flags | SetVcpusFlag.MAXIMUM);
    await set(flags);
  }
  if (autostart !== undefined) await domains.setAutostart(visit, dom, autostart);
  for (const [type, metadata] of [
    [MetadataType.TITLE, title],
    [MetadataType.DESCRIPTION, description],
  ] as const) {
    if (metadata !== undefined)
      await visit.call(DomainDefinitions.domainSetMetadata, { dom, type, metadata, flags }, hypervisor);
  }
}

export const domainRoutes: Route[] = [
  route("GET", "/v1/domains", {
    ...{ operation: "listDomains", summary: "List virtual machines and containers" },
    needs: DomainDirectory.connectListAllDomains,
    query: { state: v.optional(DomainState), hypervisor: v.optional(Hypervisor), ...pagingByName },
    output: pageOf(Domain),
    async handle({ visit, query }) {
      const all = await listDomains(visit, 0, query.hypervisor);
      const rows = query.state ? await inState(visit, all, query.state) : all;
      return page(query, rows, nameThenUuid, (dom) => domains.describe(visit, dom));
    },
  }),
  ...runnableRoutes(
    domains,
    "Stop it first if it is active, and discard its saved memory, its UEFI variables and its records of snapshots.",
  ),
  route("PATCH", "/v1/domains/{uuid}", {
    ...{ operation: "updateDomain", summary: "Change a domain", needs: DomainDefinitions.domainSetMetadata },
    query: { scope },
    input: jsonBody(DomainChanges),
    output: json(Domain),
    handle: ({ visit, params, query, body }) =>
      afterAction(domains, visit, params.uuid, async (_, dom) =>
        change(visit, dom, body, await affectFlags(visit, dom, query.scope)),
      ),
  }),
  ...ACTIONS.map(([action, summary, call]) =>
    actionRoute(domains, action, summary, call, (visit, dom) =>
      visit.call<object, object>(call, { dom, flags: 0 }, dom.hypervisor),
    ),
  ),
  route("DELETE", "/v1/domains/{uuid}/saved-state", {
    operation: "discardSavedState",
    summary: "Discard a domain's saved memory, so that its next start is a boot",
    needs: DomainSaving.domainManagedSaveRemove,
    output: nothing,
    async handle({ visit, params }) {
      const dom = await domains.find(visit, params.uuid);
      await visit.call(DomainSaving.domainManagedSaveRemove, { dom, flags: 0 }, dom.hypervisor);
    },
  }),
  route("GET", "/v1/domains/{uuid}/addresses", {
    ...{ operation: "listDomainAddresses", summary: "List a running domain's IP addresses" },
    needs: DomainNetworking.domainInterfaceAddresses,
    query: {
      source: v.optional(
        about(v.picklist(["lease", "agent", "arp"]), "To ask the agent needs domain:write."),
        "lease",
      ),
      ...paging,
    },
    output: pageOf(DomainAddress),
    async handle({ visit, params, query }) {
      const dom = await domains.find(visit, params.uuid);
      const request = { dom, source: ADDRESS_SOURCES[query.source], flags: 0 };
      const { interfaces } = await visit.call(
        DomainNetworking.domainInterfaceAddresses,
        request,
        dom.hypervisor,
      );
      const items = interfaces.flatMap(({ name, mac, addresses }) =>
        addresses.map(({ address, prefix }) => ({ interface: name, mac, address, prefix })),
      );
      return pageOfItems(query, items, (item) => [item.interface, item.address]);
    },
  }),
];
