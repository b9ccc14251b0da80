import { type ByName, Collection, Definable, Described, Listing, Startable } from "./collections.js";
import { Domains, Jobs, Logs } from "./domains.js";
import { type EventOptions, followEvents, type StreamNotice } from "./events.js";
import type {
  Caller,
  Filter,
  Host,
  HostDevice,
  HostStats,
  Hypervisor,
  JsonDefinition,
  Lease,
  Lock,
  Network,
  ResourceEvent,
  Snapshot,
  Volume,
} from "./schemas/index.js";
import { FilesystemPools, Pools } from "./storage.js";
import { type ClientOptions, Transport } from "./transport.js";

class Hosts extends Collection<Host> {
  stats(id: string): Promise<HostStats> {
    return this.transport.json("GET", [...this.path, id, "stats"]);
  }

  capabilities(id: string, options?: { hypervisor?: Hypervisor }): Promise<JsonDefinition> {
    return this.transport.json("GET", [...this.path, id, "capabilities"], { query: options });
  }
}

class Networks extends Startable<Network> {
  leases(id: string): Promise<Lease[]> {
    return this.transport.all([...this.path, id, "leases"]);
  }
}

/** virtbus's HTTP API. A method rejects with an ApiError when the server refuses or fails. */
export class VirtbusClient {
  readonly hosts: Hosts;
  readonly domains: Domains;
  readonly networks: Networks;
  readonly filters: Definable<Filter>;
  readonly pools: Pools;
  readonly filesystemPools: FilesystemPools;
  /** Of every pool. `pools.volumes(pool)` changes them. */
  readonly volumes: Listing<Volume, ByName>;
  /** Of every domain. `domains.snapshots(domain)` changes them. */
  readonly snapshots: Listing<Snapshot, ByName>;
  /** The hosts' own hardware. */
  readonly devices: Described<HostDevice, ByName & { capability?: string }>;
  readonly locks: Listing<Lock>;
  readonly logs: Logs;
  readonly jobs: Jobs;
  readonly #transport: Transport;

  constructor(options: ClientOptions) {
    const transport = new Transport(options);
    this.#transport = transport;
    this.hosts = new Hosts(transport, ["hosts"]);
    this.domains = new Domains(transport, ["domains"]);
    this.networks = new Networks(transport, ["networks"]);
    this.filters = new Definable(transport, ["filters"]);
    this.pools = new Pools(transport, ["pools"]);
    this.filesystemPools = new FilesystemPools(transport, ["filesystem-pools"]);
    this.volumes = new Listing(transport, ["volumes"]);
    this.snapshots = new Listing(transport, ["snapshots"]);
    this.devices = new Described(transport, ["devices"]);
    this.locks = new Listing(transport, ["locks"]);
    this.logs = new Logs(transport, ["logs"]);
    this.jobs = new Jobs(transport, ["jobs"]);
  }

  /** Whose token it is and what they may do. To sign in is to see this succeed: a bad token gives status 401. */
  whoami(): Promise<Caller> {
    return this.#transport.json("GET", ["whoami"]);
  }

  /** Events as they happen, resumed after any break. It throws only if the caller is refused. */
  events(options: EventOptions = {}): AsyncGenerator<ResourceEvent | StreamNotice> {
    return followEvents(this.#transport, options);
  }
}
