import type { HostDomains } from "./host-domains.js";

/** By a domain's UUID, the hosts that may have it, so that a call need not ask every host's table. */
export class Whereabouts {
  readonly #hosts = new Map<string, HostDomains[]>();

  of(uuid: string): HostDomains[] {
    return this.#hosts.get(uuid) ?? [];
  }

  follow(member: HostDomains): void {
    // Those that are only remembered stay noted, which costs a look.
    for (const { dom } of member.all()) this.#note(dom.uuid, member, true);
    member.replica.watch(({ dom }, isThere) => this.#note(dom.uuid, member, isThere));
  }

  forget(member: HostDomains): void {
    for (const [uuid, hosts] of this.#hosts) if (hosts.includes(member)) this.#note(uuid, member, false);
  }

  #note(uuid: string, member: HostDomains, isThere: boolean): void {
    const others = this.of(uuid).filter((one) => one !== member);
    const hosts = isThere ? [...others, member] : others;
    if (hosts.length > 0) this.#hosts.set(uuid, hosts);
    else this.#hosts.delete(uuid);
  }
}
