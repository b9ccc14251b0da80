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
  isActive,
  XmlFlag,
} from "@virtbus/protocol";
import type { DomainView } from "../domain-view.js";
import type { GatewayContext } from "../router.js";

type Handler<Request, Reply> = (request: Request, context: GatewayContext) => Promise<Reply>;

function fromReplica<Request, Reply>(
  read: (replica: DomainView, request: Request, context: GatewayContext) => Reply | Promise<Reply>,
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

function listed({ session }: GatewayContext, flags: number): DomainRef[] {
  const records = session.opened.replica.all();
  const domains = records.flatMap((record) => (domainMatches(record, flags) ? record.dom : []));
  return session.may("domain:getattr")
    ? domains
    : domains.filter((dom) => session.may("domain:getattr", dom));
}

const { ACTIVE, INACTIVE } = DomainListFlag;

/** The record's XML, if it is what these flags ask for. */
function replicatedXml(record: DomainRecord, flags: number): string | undefined {
  if (!record.xml || hasFlag(flags, XmlFlag.UPDATE_CPU | XmlFlag.MIGRATABLE)) return undefined;
  if (hasFlag(flags, XmlFlag.SECURE) && record.hasSecrets) return undefined;
  return hasFlag(flags, XmlFlag.INACTIVE) && isActive(record) ? record.inactiveXml : record.xml;
}

const { domainGetXMLDesc } = DomainDefinitions;
const { domainGetInfo } = DomainStatistics;
/** These go to the driver when the replica does not have the whole answer. */
const shortcuts = { domainGetXMLDesc, domainGetInfo };

/** The reads that need no trip over the bus. */
export const directoryBindings: Binding<GatewayContext>[] = [
  ...bind<typeof DomainDirectory, GatewayContext>(DomainDirectory, {
    connectListAllDomains: fromReplica((_, { needResults, flags }, context) => {
      const domains = listed(context, flags);
      return { domains: needResults ? domains : [], count: domains.length };
    }),
    connectNumOfDomains: fromReplica((_replica, _request, context) => ({
      count: listed(context, ACTIVE).length,
    })),
    connectListDomains: fromReplica((_, { limit }, context) => ({
      ids: listed(context, ACTIVE)
        .slice(0, limit)
        .map(({ id }) => id),
    })),
    connectNumOfDefinedDomains: fromReplica((_replica, _request, context) => ({
      count: listed(context, INACTIVE).length,
    })),
    connectListDefinedDomains: fromReplica((_, { limit }, context) => ({
      names: listed(context, INACTIVE)
        .slice(0, limit)
        .map(({ name }) => name),
    })),
    domainLookupByID: fromReplica((replica, { id }) => ({ dom: replica.numbered(id).dom })),
    domainLookupByName: fromReplica((replica, { name }) => ({ dom: replica.named(name).dom })),
    domainLookupByUUID: fromReplica((replica, request) => ({ dom: replica.get(request).dom })),
    domainGetState: ofDomain(({ state, reason }) => ({ state, reason })),
    domainIsActive: ofDomain((record) => ({ value: isActive(record) })),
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
      return record.state === DomainState.SHUTOFF || record.state === DomainState.NO_STATE
        ? { ...record, cpuTimeNs: 0n }
        : forward(domainGetInfo, request);
    }),
  }),
];
