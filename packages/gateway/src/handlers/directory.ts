import {
  type Binding,
  bind,
  DomainDefinitions,
  DomainDirectory,
  DomainListFlag,
  type DomainRecord,
  type DomainRef,
  DomainState,
  DomainStatistics,
  domainMatches,
  hasFlag,
  XmlFlag,
} from "@virtbus/protocol";
import type { DomainReplica } from "../replica.js";
import type { GatewayContext } from "../router.js";

type Handler<Request, Reply> = (request: Request, context: GatewayContext) => Promise<Reply>;

function fromReplica<Request, Reply>(
  read: (replica: DomainReplica, request: Request, context: GatewayContext) => Reply | Promise<Reply>,
): Handler<Request, Reply> {
  return async (request, context) => {
    const { replica } = context.session.opened;
    await replica.current();
    return read(replica, request, context);
  };
}

function ofDomain<Reply>(read: (record: DomainRecord) => Reply): Handler<{ dom: DomainRef }, Reply> {
  return fromReplica((replica, { dom }) => read(replica.get(dom)));
}

function listed(replica: DomainReplica, flags: number): DomainRef[] {
  return replica.all().flatMap((record) => (domainMatches(record, flags) ? record.dom : []));
}

const { ACTIVE, INACTIVE } = DomainListFlag;

/** The record's XML, if it is what these flags ask for. */
function replicatedXml(record: DomainRecord, flags: number): string | undefined {
  if (hasFlag(flags, XmlFlag.UPDATE_CPU | XmlFlag.MIGRATABLE)) return undefined;
  if (hasFlag(flags, XmlFlag.SECURE) && record.hasSecrets) return undefined;
  return hasFlag(flags, XmlFlag.INACTIVE) && record.state !== DomainState.SHUTOFF
    ? record.inactiveXml
    : record.xml;
}

const { domainGetXMLDesc } = DomainDefinitions;
const { domainGetInfo } = DomainStatistics;
/** These go to the driver when the replica does not have the whole answer. */
const shortcuts = { domainGetXMLDesc, domainGetInfo };

/** The reads that need no trip over the bus. */
export const directoryBindings: Binding<GatewayContext>[] = [
  ...bind<typeof DomainDirectory, GatewayContext>(DomainDirectory, {
    connectListAllDomains: fromReplica((replica, { needResults, flags }) => {
      const domains = listed(replica, flags);
      return { domains: needResults ? domains : [], count: domains.length };
    }),
    connectNumOfDomains: fromReplica((replica) => ({ count: listed(replica, ACTIVE).length })),
    connectListDomains: fromReplica((replica, { limit }) => ({
      ids: listed(replica, ACTIVE)
        .slice(0, limit)
        .map(({ id }) => id),
    })),
    connectNumOfDefinedDomains: fromReplica((replica) => ({ count: listed(replica, INACTIVE).length })),
    connectListDefinedDomains: fromReplica((replica, { limit }) => ({
      names: listed(replica, INACTIVE)
        .slice(0, limit)
        .map(({ name }) => name),
    })),
    domainLookupByID: fromReplica((replica, { id }) => ({ dom: replica.numbered(id).dom })),
    domainLookupByName: fromReplica((replica, { name }) => ({ dom: replica.named(name).dom })),
    domainLookupByUUID: fromReplica((replica, request) => ({ dom: replica.get(request).dom })),
    domainGetState: ofDomain(({ state, reason }) => ({ state, reason })),
    domainIsActive: ofDomain(({ state }) => ({ value: state !== DomainState.SHUTOFF })),
    domainIsPersistent: ofDomain(({ persistent }) => ({ value: persistent })),
    domainIsUpdated: ofDomain(({ updated }) => ({ value: updated })),
    domainGetAutostart: ofDomain(({ autostart }) => ({ value: autostart })),
    domainHasManagedSaveImage: ofDomain(({ managedSave }) => ({ value: managedSave })),
    domainGetOSType: ofDomain(({ osType }) => ({ text: osType })),
    domainGetMaxMemory: ofDomain(({ maxMemoryKib }) => ({ kib: maxMemoryKib })),
  }),
  ...bind<typeof shortcuts, GatewayContext>(shortcuts, {
    domainGetXMLDesc: fromReplica((replica, request, { forward }) => {
      const xml = replicatedXml(replica.get(request.dom), request.flags);
      return xml === undefined ? forward(domainGetXMLDesc, request) : { xml };
    }),
    domainGetInfo: fromReplica((replica, request, { forward }) => {
      const record = replica.get(request.dom);
      return record.state === DomainState.SHUTOFF
        ? { ...record, cpuTimeNs: 0n }
        : forward(domainGetInfo, request);
    }),
  }),
];
