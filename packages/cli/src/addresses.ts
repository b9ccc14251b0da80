import { isIP } from "node:net";
import type { Peer } from "@virtbus/bus";
import { DomainNetworking, type DomainRef } from "@virtbus/protocol";

/** A guest's addresses by one AddressSource, IPv4 first, without those that only it can reach. */
export async function addressesOf(driver: Peer, dom: DomainRef, source: number): Promise<string[]> {
  const { interfaces } = await driver.call(DomainNetworking.domainInterfaceAddresses, {
    dom,
    source,
    flags: 0,
  });
  return interfaces
    .flatMap(({ addresses }) => addresses)
    .sort((one, other) => one.type - other.type)
    .map(({ address }) => address)
    .filter((address) => isIP(address) && !/^(127\.|169\.254\.|::1$|fe80:)/.test(address));
}
