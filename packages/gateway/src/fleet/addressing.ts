import { type Bus, silentHostError } from "@virtbus/bus";
import { isPrivileged } from "@virtbus/host";
import type { FleetHost } from "@virtbus/protocol";
import { type AnyCall, StoragePools, virtError } from "@virtbus/protocol";
import type { DomainView } from "../domain-view.js";
import type { Opened, Service } from "../session.js";
import { type Fleet, ORIGINS, REAL_SCHEMES, type Scheme } from "./fleet.js";

/** Containers have no session of their own, and their URI is older than the word. */
const PATHS: Record<Scheme, string[]> = {
  qemu: ["/system", "/session"],
  lxc: ["/system", "/", ""],
  test: ["/default"],
};

const isScheme = (text: string): text is Scheme => Object.hasOwn(ORIGINS, text);

/** virt-install takes the list of pools to mean that it may define one. */
const isListOfNothing = (call: AnyCall): boolean =>
  call.permission.startsWith("connect:search_") && call !== StoragePools.connectListAllStoragePools;

/** Whoever tests a tool must not change the host's networks or storage by it. */
const NO_SERVICE: Service = {
  async call(call) {
    if (isListOfNothing(call)) return call.reply.decode(new Uint8Array());
    throw virtError("NO_SUPPORT", `vir${call.name}`);
  },
  open: ({ name }) => Promise.reject(virtError("NO_SUPPORT", `vir${name}`)),
  subscribe: () => () => {},
};

/** Turns a client's URI into the domains and services that it means. */
export class Addressing {
  constructor(
    private readonly bus: Bus,
    private readonly fleet: Fleet,
  ) {}

  /** Our own host. */
  here(scheme: Scheme, uri = `${scheme}:///system`): Opened {
    return this.#opened(
      uri,
      scheme,
      (one) => this.fleet.replica(one),
      (name) => this.bus.peer(name),
    );
  }

  async resolve(given: string | undefined): Promise<Opened> {
    const usual = isPrivileged() ? "system" : "session";
    const uri = given || `qemu:///${usual}`;
    const url = URL.canParse(uri) ? new URL(uri) : undefined;
    const scheme = url?.protocol.replace(/[+:].*/, "") ?? "";
    if (!url || !isScheme(scheme)) throw virtError("NO_CONNECT", uri);
    if (url.pathname !== "/cluster" && !PATHS[scheme].includes(url.pathname)) {
      const path = scheme === "qemu" ? `/${usual}` : PATHS[scheme][0];
      throw virtError(
        "INTERNAL_ERROR",
        `unexpected ${scheme} URI path '${url.pathname}', try ${scheme}://${path}`,
      );
    }
    const key = url.searchParams.get("host");
    if (key !== null) return this.on(await this.fleet.host(key), scheme, uri);
    if (url.pathname !== "/cluster") return this.here(scheme, uri);
    await this.fleet.refresh();
    return {
      ...this.#opened(
        uri,
        scheme,
        (one) => this.fleet.domains(one),
        (name) => this.bus.peer(name),
      ),
      host: [],
    };
  }

  on(
    { uuid, presence }: FleetHost,
    scheme: Scheme,
    uri = `${scheme}:///system?host=${presence.name}`,
  ): Opened {
    if (uuid === this.bus.host) return this.here(scheme, uri);
    const domains = (one: Scheme): DomainView => {
      const member = this.fleet.domains(one).members.get(uuid);
      if (!member) throw virtError("OPERATION_FAILED", `host '${presence.name}' has left the fleet`);
      return member;
    };
    const service = (name: string): Service => {
      const peer = this.bus.peer(name, uuid);
      const reachable = (): Service => {
        const host = this.fleet.hosts.find((one) => one.uuid === uuid);
        if (host?.silent) throw silentHostError(host);
        return peer;
      };
      return {
        call: async (...args) => reachable().call(...args),
        open: async (...args) => reachable().open(...args),
        subscribe: (...args) => peer.subscribe(...args),
      };
    };
    return { ...this.#opened(uri, scheme, domains, service), host: [presence.name, uuid] };
  }

  #opened(
    uri: string,
    scheme: Scheme,
    domains: (scheme: Scheme) => DomainView,
    service: Opened["service"],
  ): Opened {
    const replica = domains(scheme);
    return scheme === "test"
      ? { uri, replica, replicas: [replica], service: () => NO_SERVICE }
      : { uri, replica, replicas: REAL_SCHEMES.map(domains), service };
  }
}
