import {
  type ByName,
  Collection,
  type DefinitionOptions,
  Described,
  Listing,
  Startable,
} from "./collections.js";
import type {
  Domain,
  DomainAction,
  DomainAddress,
  DomainChanges,
  DomainDevice,
  DomainState,
  DomainStats,
  Hypervisor,
  Job,
  Log,
  LogSource,
  Snapshot,
} from "./schemas/index.js";
import type { Definition, SocketClass } from "./transport.js";

export type DomainFilter = ByName & { state?: DomainState; hypervisor?: Hypervisor };

/** The running domain, its stored definition, or by default each of the two that it has. */
export type Scope = { scope?: "live" | "stored" };

export class Domains extends Startable<
  Domain,
  DomainChanges,
  DomainFilter,
  DefinitionOptions & { secrets?: boolean }
> {
  override update(id: string, changes: DomainChanges, options?: Scope): Promise<Domain> {
    return this.transport.json("PATCH", [...this.path, id], { json: changes, query: options });
  }

  /** `shutdown` and `reboot` only ask the guest, so the reply may still show the old state. */
  act(id: string, action: DomainAction): Promise<Domain> {
    return this.post(id, action);
  }

  /** Makes the next start a boot. */
  async discardSavedState(id: string): Promise<void> {
    await this.transport.send("DELETE", [...this.path, id, "saved-state"]);
  }

  stats(id: string): Promise<DomainStats> {
    return this.transport.json("GET", [...this.path, id, "stats"]);
  }

  /** Of every active domain. */
  allStats(): Promise<DomainStats[]> {
    return this.transport.all(["stats", "domains"]);
  }

  addresses(id: string, options?: { source?: "lease" | "agent" | "arp" }): Promise<DomainAddress[]> {
    return this.transport.all([...this.path, id, "addresses"], options);
  }

  devices(id: string, options?: DefinitionOptions): Promise<DomainDevice[]> {
    return this.transport.all([...this.path, id, "devices"], options);
  }

  attach(id: string, definition: Definition, options?: Scope): Promise<DomainDevice> {
    return this.transport.json("POST", [...this.path, id, "devices"], { definition, query: options });
  }

  /** Changes a drive's medium, an interface or a screen. `force` ejects a medium that the guest has locked. */
  updateDevice(
    id: string,
    device: string,
    definition: Definition,
    options?: Scope & { force?: boolean },
  ): Promise<DomainDevice> {
    return this.transport.json("PUT", [...this.path, id, "devices", device], { definition, query: options });
  }

  /** False if the guest has not yet let go of it. The event `device-removed` follows when it has. */
  async detach(id: string, device: string, options?: Scope): Promise<boolean> {
    const path = [...this.path, id, "devices", device];
    return (await this.transport.send("DELETE", path, { query: options })).status !== 202;
  }

  snapshots(id: string): Snapshots {
    return new Snapshots(this.transport, [...this.path, id, "snapshots"]);
  }

  async screenshot(id: string): Promise<Blob> {
    const headers = { accept: "image/*" };
    return (await this.transport.send("GET", [...this.path, id, "screenshot"], { headers })).blob();
  }

  /**
   * A socket, still connecting, whose binary messages are the serial console's bytes. If the console cannot be
   * had, the socket closes with 4000 plus the HTTP status: 4409 if it is in use, and `force` would take it.
   */
  console<Socket>(
    id: string,
    Class: SocketClass<Socket>,
    options?: { force?: boolean; device?: string },
  ): Promise<Socket> {
    return this.transport.socket(Class, [...this.path, id, "console"], options);
  }

  /** Like `console`, for the VNC protocol. noVNC takes the socket in place of a URL. */
  vnc<Socket>(id: string, Class: SocketClass<Socket>): Promise<Socket> {
    return this.transport.socket(Class, [...this.path, id, "vnc"]);
  }
}

export class Snapshots extends Described<Snapshot> {
  /** Such as `{ domainsnapshot: { name, description } }`. Without a name it is named after the time. */
  create(definition?: Definition, options?: { diskOnly?: boolean; quiesce?: boolean }): Promise<Snapshot> {
    return this.transport.json("POST", this.path, { definition, query: options });
  }

  revert(name: string, options?: { state?: "running" | "paused"; force?: boolean }): Promise<Domain> {
    return this.transport.json("POST", [...this.path, name, "revert"], { query: options });
  }

  async delete(name: string, options?: { children?: boolean; keepData?: boolean }): Promise<void> {
    await this.transport.send("DELETE", [...this.path, name], { query: options });
  }
}

export class Jobs extends Collection<Job, { domain?: string }> {
  async abort(id: string): Promise<void> {
    await this.transport.send("DELETE", [...this.path, id]);
  }
}

export interface LogOptions {
  /** By default the process's log, and then the serial one. */
  source?: LogSource;
  follow?: boolean;
  signal?: AbortSignal;
}

export class Logs extends Listing<Log, ByName> {
  /** A log's text as it comes. Logs go by the domain's name, since they outlive it. */
  async *read(name: string, { signal, ...query }: LogOptions = {}): AsyncGenerator<string> {
    yield* this.transport.text([...this.path, name], { query, signal });
  }
}
