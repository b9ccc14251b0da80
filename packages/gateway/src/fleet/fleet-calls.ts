import type { CallSettings } from "@virtbus/bus";
import { domainXml, placementOf } from "@virtbus/conf";
import { Turns } from "@virtbus/host";
import {
  type AllStatsReply,
  type AllStatsRequest,
  type AnyCall,
  type Call,
  DomainDefinitions,
  DomainMigration,
  DomainPower,
  type DomainRef,
  DomainState,
  DomainStatistics,
  hasFlag,
  isActive,
  type MigrateFinishRequest,
  MigrateFlag,
  type MigratePrepareRequest,
  type PlacementRequest,
  textParam,
  virtError,
} from "@virtbus/protocol";
import type { Callee } from "../domain-view.js";
import { type Copy, type FleetDomains, inFleet } from "./fleet-domains.js";
import type { HostDomains } from "./host-domains.js";

export interface Placer {
  /** The gateway's own host. */
  home: string;
  /** Returns the UUID of the best host. */
  place(
    request: Omit<PlacementRequest, "hypervisor">,
    name: string,
    settings?: CallSettings,
  ): Promise<string>;
}

/** The fields by which requests name a domain, and replies give one. */
interface About {
  dom?: DomainRef;
  moment?: { dom: DomainRef };
}

const BY_XML: AnyCall[] = [DomainDefinitions.domainDefineXMLFlags, DomainPower.domainCreateXML];
/** These are about every host that has the domain. */
const TO_ALL: AnyCall[] = [
  DomainDefinitions.domainUndefineFlags,
  DomainMigration.domainMigrateConfirm3Params,
];

const domainOf = ({ dom, moment }: About): DomainRef | undefined => dom ?? moment?.dom;

/** Sends each call of a connection to the whole fleet on to the hosts that it is about. */
export class FleetCalls {
  readonly #turns = new Turns();
  /** By name, the hosts that were chosen for domains which are migrating to the fleet. */
  readonly #expecting = new Map<string, HostDomains>();

  constructor(
    private readonly fleet: FleetDomains,
    private readonly placer: Placer,
  ) {}

  async call<Request extends object, Reply extends object>(
    call: Call<Request, Reply>,
    request: Request,
    settings?: CallSettings,
  ): Promise<Reply> {
    await this.fleet.current();
    const send = async (member: HostDomains): Promise<Reply> => {
      const reply = await member.call(call, request, settings);
      const { dom }: About = reply;
      return dom ? { ...reply, dom: inFleet(dom, member) } : reply;
    };
    // In each case the request and the reply have the types that this very call declares.
    const [kind, given]: [AnyCall, object] = [call, request];
    if (kind === DomainStatistics.connectGetAllDomainStats)
      return (await this.#stats(given as AllStatsRequest, settings)) as Reply;
    if (kind === DomainMigration.domainMigratePrepare3Params)
      return send(await this.#destination(given as MigratePrepareRequest, settings));
    if (kind === DomainMigration.domainMigrateFinish3Params)
      return send(this.#expected(given as MigrateFinishRequest));
    if (BY_XML.includes(kind) && "xml" in request)
      return this.#placing(String(request.xml), kind === DomainPower.domainCreateXML, send, settings);

    const [first, ...others] = this.#copiesOf(request);
    if (!TO_ALL.includes(kind) || !first) return send(first?.member ?? this.#home);
    const concerned = [first, ...others].filter(
      ({ record }) => record.persistent || kind !== DomainDefinitions.domainUndefineFlags,
    );
    const reply = await send((concerned[0] ?? first).member);
    for (const { member } of concerned.slice(1)) await send(member);
    return reply;
  }

  readonly open: Callee["open"] = async (call, request, settings) => {
    await this.fleet.current();
    return (this.#copiesOf(request)[0]?.member ?? this.#home).open(call, request, settings);
  };

  get #home(): HostDomains {
    return this.#member(this.placer.home);
  }

  #member(uuid: string): HostDomains {
    const member = this.fleet.members.get(uuid);
    if (!member) throw virtError("OPERATION_FAILED", `host ${uuid} is not known to this gateway yet`);
    return member;
  }

  /** With none, our own host says that there is no such domain. */
  #copiesOf(request: About): Copy[] {
    const dom = domainOf(request);
    return dom ? this.fleet.copiesOf(dom.uuid) : [];
  }

  /** A domain that the fleet has stays where it is. Those that could get in each other's way are placed in turn. */
  #placing<Reply>(
    xml: string,
    starts: boolean,
    send: (member: HostDomains) => Promise<Reply>,
    settings?: CallSettings,
  ): Promise<Reply> {
    const definition = domainXml.parse(xml);
    const { name, uuid } = definition;
    const placed = async (): Promise<Reply> => {
      await this.fleet.current();
      const [known] = this.fleet.copies((member) => member.find(uuid) ?? member.findNamed(name));
      const request = { xml, starts, bringsDisks: false, notOn: [] };
      return send(known?.member ?? this.#member(await this.placer.place(request, name, settings)));
    };
    const keys = [
      ...new Set([`name ${name}`, ...placementOf(definition).apart.map((group) => `group ${group}`)]),
    ].sort();
    return keys.reduce((work, key) => () => this.#turns.run(key, work), placed)();
  }

  async #destination(
    { params, flags }: MigratePrepareRequest,
    settings?: CallSettings,
  ): Promise<HostDomains> {
    const xml = textParam(params, "destination_xml") ?? "";
    const { name, uuid } = domainXml.parse(xml);
    const [source] = this.fleet.copiesOf(uuid);
    const starts = !hasFlag(flags, MigrateFlag.OFFLINE);
    const notOn = source && (isActive(source.record) || !starts) ? [source.member.host.uuid] : [];
    const bringsDisks = hasFlag(flags, MigrateFlag.COPY_DISKS | MigrateFlag.COPY_TOP_IMAGES);
    const member = this.#member(await this.placer.place({ xml, starts, bringsDisks, notOn }, name, settings));
    this.#expecting.set(textParam(params, "destination_name") ?? name, member);
    return member;
  }

  #expected({ params }: MigrateFinishRequest): HostDomains {
    const name = textParam(params, "destination_name") ?? "";
    const member = this.#expecting.get(name);
    this.#expecting.delete(name);
    return (
      member ??
      this.fleet.copies((one) => one.findNamed(name)).find(({ record }) => record.incoming)?.member ??
      this.#home
    );
  }

  /** A silent host's domains are left out, as are those of one that does not run this hypervisor. */
  async #stats(request: AllStatsRequest, settings?: CallSettings): Promise<AllStatsReply> {
    const speaksFor = (member: HostDomains, dom: DomainRef): boolean =>
      this.#copiesOf({ dom })[0]?.member === member;
    const replies = [...this.fleet.members.values()].map(async (member) => {
      const domains = request.domains.filter((dom) => speaksFor(member, dom));
      const heard = member.all().some(({ state }) => state !== DomainState.NO_STATE);
      if (!heard || (request.domains.length > 0 && domains.length === 0)) return [];
      const reply = await member.unlessSilent(
        member.call(DomainStatistics.connectGetAllDomainStats, { ...request, domains }, settings),
      );
      return (reply?.stats ?? [])
        .filter(({ dom }) => speaksFor(member, dom))
        .map((one) => ({ ...one, dom: inFleet(one.dom, member) }));
    });
    return { stats: (await Promise.all(replies)).flat() };
  }
}
