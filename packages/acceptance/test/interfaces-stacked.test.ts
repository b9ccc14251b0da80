// Many kernels that run tests lack bonding and 802.1Q. So the service's `ip` is a relay into the sample
// guest, where the real iproute2 runs on Debian's kernel.
import { copyFileSync } from "node:fs";
import { execute, fitsSchema, INITRD, KERNEL, KERNEL_OPTIONS, lacksRoot } from "@virtbus/testkit";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { InterfaceHost, interfaceXml, linkState, staticIp } from "./interface-host.js";

/** Its first line of input is the number of words, and each word has a line. The last line out is the status. */
const GUEST_END = `#!/bin/sh
read -r count
while [ $# -lt "$count" ]; do read -r word; set -- "$@" "$word"; done
/iproute2/ip "$@" 2>&1; printf '\\n%s' $?
`;
const HOST_END = `exec 3<>/dev/tcp/127.0.0.1/2300
printf '%s\\n' $# "$@" >&3
answer=$(cat <&3); status=\${answer##*$'\\n'}
printf %s "\${answer%$'\\n'*}" >&$((status ? 2 : 1)); exit "$status"`;
const BOOT = `#!/bin/sh
for module in $(cat /etc/link-modules); do insmod /lib/modules/$module.ko $([ $module != bonding ] || echo max_bonds=0); done
for card in e2 e3; do /iproute2/ip link add $card type veth peer name far-$card; /iproute2/ip link set far-$card up; done
nc -ll -p 2300 -e /relay &
echo "The relay is ready."; wait
`;
const PACK = `cd "$1" && mkdir iproute2 && cp "$(command -v ip)" iproute2/ && chmod +x relay links
for library in $(ldd iproute2/ip | grep -o '/[^ ]*'); do install -D "$library" ".$library"; done
find . | cpio -o -H newc >>"$2"`;

const CARDS = interfaceXml("ethernet", "e2") + interfaceXml("ethernet", "e3");
const vlanOn = (parent, tag) => `<vlan tag='${tag}'><interface name='${parent}'/></vlan>`;

describe.skipIf(lacksRoot("changing host interfaces"))("bonds and VLANs", () => {
  let host: InterfaceHost;
  const ip = (...words) => host.network.run(host.scratch.file("bin/ip"), ...words);

  beforeAll(async () => {
    host = await InterfaceHost.create();
    const initrd = host.scratch.file("initrd");
    copyFileSync(INITRD, initrd);
    host.scratch.file("more/relay", GUEST_END);
    host.scratch.file("more/links", BOOT);
    host.scratch.file("more/etc/inittab", "::sysinit:/etc/boot\n::once:/links\n");
    await execute("sh", "-ec", PACK, "sh", host.scratch.file("more"), initrd);
    const guest = host.network.start(
      ...["qemu-system-x86_64", "-nographic", "-m", "256", "-kernel", KERNEL, "-initrd", initrd],
      ...["-append", KERNEL_OPTIONS, "-nic", "user,model=virtio,ipv6=off,hostfwd=tcp:127.0.0.1:2300-:2300"],
    );
    await host.start("serve", "bus", "gateway", "qemu-driver");
    await host.startWithIp(HOST_END, "serve", "interface-driver");
    await guest.prints(/The relay is ready/);
  });
  afterAll(() => host[Symbol.asyncDispose]());

  test("a bond with a VLAN on it is started, described, stopped, and brought back by a rollback", async () => {
    const bond = `<bond mode='active-backup'><miimon freq='100' updelay='200' carrier='ioctl'/>${CARDS}</bond>`;
    await host.defineInterface("bond", "bond0", `<mtu size='1400'/>${bond}${staticIp("10.1.0.2/24")}`);
    await host.defineInterface("vlan", "bond0.7", vlanOn("bond0", 7) + staticIp("10.7.0.2/24", "10.7.0.1"));
    // A card keeps the MTU that it was last given.
    for (const card of ["e2", "e3"]) await ip("link", "set", card, "mtu", "1400");
    const bare = await linkState(ip);
    await host.virsh("iface-start bond0; iface-start bond0.7");
    const settings = /mtu 1400.*mode active-backup.*miimon 100 updelay 200.*use_carrier 0.*primary e2 /s;
    expect(await ip("-details", "link", "show", "bond0")).toMatch(settings);
    const described = await host.virsh("iface-dumpxml", "bond0");
    expect(described).toMatch(
      /mode='active-backup'.*freq='100' updelay='200' carrier='ioctl'.*name='e2'.*name='e3'/s,
    );
    await fitsSchema(described, "interface");
    expect(await host.virsh("iface-dumpxml", "bond0.7")).toMatch(
      /10.7.0.2.*<vlan tag='7'>\s*<interface name='bond0'/s,
    );
    await expect(host.destroy("bond0")).rejects.toThrow(/'bond0.7' is on top of 'bond0'/);

    const running = await linkState(ip);
    await host.virsh("iface-begin");
    await host.destroy("bond0.7", "bond0");
    expect(await linkState(ip)).toEqual(bare);
    await host.virsh("iface-rollback");
    expect(await linkState(ip)).toEqual(running);
    expect(await ip("-details", "link", "show", "bond0")).toMatch(settings);
    await host.destroy("bond0.7", "bond0");
    expect(await linkState(ip)).toEqual(bare);
  });

  test("a bridge over a bond and a VLAN is built in one start, and rolled back", async () => {
    await ip("link", "set", "e2", "up");
    await ip("address", "add", "10.3.0.2/24", "dev", "e2");
    const before = await linkState(ip);
    const bond = `<bond mode='balance-xor'><arpmon interval='500' target='10.3.0.1' validate='all'/>${CARDS}</bond>`;
    const members = interfaceXml("vlan", "v9", vlanOn("far-e3", 9)) + interfaceXml("bond", "bond1", bond);
    await host.virsh("iface-begin");
    await host.defineInterface("bridge", "br0", `<bridge>${members}</bridge>${staticIp("10.3.0.2/24")}`);
    await host.virsh("iface-start", "br0");
    const described = await host.virsh("iface-dumpxml", "br0");
    expect(described).toMatch(/<arpmon interval='500' target='10.3.0.1' validate='all'\/>/);
    expect(described).toMatch(/<vlan tag='9'>/);
    await fitsSchema(described, "interface");
    await host.virsh("iface-rollback");
    expect(await linkState(ip)).toEqual(before);
  });
});
