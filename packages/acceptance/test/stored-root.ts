// Makes one of the roots under stored-roots/, as docs/storage-format.md describes.
import { cpSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { containerXml, diskXml, Virtbus } from "@virtbus/testkit";

const SECRET = "5ec2e700-0000-4000-8000-000000000001";

/** What is asked of the root. Each answer is kept with it, and every later release must give the same. */
const QUESTIONS = {
  qemu: [
    ...[
      "list --all --name",
      "list --all --autostart --name",
      "dumpxml 'wéb & co' --security-info",
      "dumpxml odd",
    ],
    ...["snapshot-list 'wéb & co' --tree", "snapshot-current 'wéb & co' --security-info"],
    ...["snapshot-dumpxml 'wéb & co' second", "checkpoint-dumpxml 'wéb & co' nightly"],
    ...[
      "net-list --all --name",
      "net-dumpxml lab",
      "net-dumpxml default",
      "net-list --all --autostart --name",
    ],
    ...["pool-dumpxml images", "pool-list --all --autostart --name"],
    ...[
      "nwfilter-dumpxml mine",
      "nwfilter-dumpxml allow-arp",
      `secret-dumpxml ${SECRET}`,
      `secret-get-value ${SECRET}`,
    ],
  ],
  lxc: ["list --all --name", "dumpxml box"],
};

export async function answersOf(virtbus, questions) {
  const ask = async (clients, commands) => {
    const output = await clients.virsh(commands.join("; echo ===; "));
    return Object.fromEntries(
      output.split("===").map((answer, at) => [commands[at], answer.trim().split("\n")]),
    );
  };
  return { qemu: await ask(virtbus, questions.qemu), lxc: await ask(virtbus.lxc, questions.lxc) };
}

async function fill(virtbus) {
  const devices = `${diskXml("/srv/images/web.qcow2", "qcow2")}<graphics type='vnc' passwd='sample'/>
    <interface type='network'><source network='lab'/><filterref filter='mine'/></interface>`;
  const more = "<title>A guest</title><metadata><n:note xmlns:n='urn:example'>kept</n:note></metadata>";
  await virtbus.define("wéb & co", { machine: "q35", devices, more });
  await virtbus.define("odd", { devices: "<teleporter range='far'/>" });
  await virtbus.lxc.withXml("define", containerXml("box", { root: "/srv/box" }));
  const domain = await virtbus.virsh("dumpxml", "wéb & co", "--security-info");
  const redefine = (kind, content, ...flags) => {
    const file = virtbus.scratch.file(
      "moment.xml",
      `<domain${kind}>${content}<creationTime>1700000000</creationTime>${domain}</domain${kind}>`,
    );
    return virtbus.virsh(`${kind}-create`, "wéb & co", file, "--redefine", ...flags);
  };
  await redefine("snapshot", "<name>first</name><state>shutoff</state>", "--current");
  await redefine("snapshot", "<name>second</name><state>running</state><parent><name>first</name></parent>");
  await redefine("checkpoint", "<name>nightly</name><disks><disk name='vda' bitmap='nightly'/></disks>");
  const dhcp =
    "<dhcp><range start='192.0.2.10' end='192.0.2.99'/><host mac='52:54:00:00:00:01' ip='192.0.2.5'/></dhcp>";
  await virtbus.withXml(
    "net-define",
    `<network><name>lab</name><ip address='192.0.2.1' prefix='24'>${dhcp}</ip></network>`,
  );
  await virtbus.withXml(
    "nwfilter-define",
    "<filter name='mine'><filterref filter='clean-traffic'/><rule action='drop' direction='in'><tcp dstportstart='23'/></rule></filter>",
  );
  const standard = await virtbus.virsh("nwfilter-dumpxml", "allow-arp");
  await virtbus.withXml("nwfilter-define", standard.replace("inout", "in"));
  await virtbus.withXml(
    "secret-define",
    `<secret><uuid>${SECRET}</uuid><usage type='ceph'><name>sample</name></usage></secret>`,
  );
  await virtbus.virsh("secret-set-value", SECRET, "--file", virtbus.scratch.file("value", "AP9zYW1wbGU="));
  await virtbus.virsh(
    "pool-define-as images dir --target /srv/images; pool-autostart images; net-autostart lab; autostart odd; nwfilter-undefine allow-ipv6",
  );
  const own = (...args) => virtbus.command(...args).output();
  await own("role", "create", "web-only", "--like", "viewer", "--name", "wéb*");
  const tokens = {
    limited: await own("token", "create", "limited", "--role", "web-only"),
    revoked: await own("token", "create", "revoked", "--role", "admin"),
  };
  await own("token", "revoke", "revoked");
  return tokens;
}

export async function storeRoot(folder) {
  await using virtbus = await Virtbus.up();
  const tokens = await fill(virtbus);
  const answers = await answersOf(virtbus, QUESTIONS);
  // Of several commands, virsh fails only for the last.
  for (const [question, answer] of Object.entries({ ...answers.qemu, ...answers.lxc }))
    if (answer.join("") === "") throw new Error(`'${question}' has no answer`);
  await virtbus.kill();
  cpSync(join(virtbus.root, "lib"), join(folder, "lib"), { recursive: true });
  writeFileSync(join(folder, "expected.json"), `${JSON.stringify({ tokens, answers }, undefined, 2)}\n`);
}
