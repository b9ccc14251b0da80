import { realpathSync } from "node:fs";
import { CHECKOUT, diskXml, execute, guestXml } from "@virtbus/testkit";

/** A disk that holds virtbus with all that it runs, as a tar archive. */
async function toolDisk(scratch, more) {
  const tools = [
    process.execPath,
    ...(
      await execute("sh", "-c", `for tool in nats-server setpriv virsh ${more}; do command -v $tool; done`)
    ).split("\n"),
  ];
  const libraries = (await execute("sh", "-c", 'ldd "$@"; true', "sh", ...tools)).match(/\/\S+(?= \(0x)/g);
  const koffi = realpathSync(`${CHECKOUT}/node_modules/koffi`);
  const script = `
    mkdir -p "$0/usr/bin" "$0/app/node_modules" && cd "$0"
    cp ${tools.join(" ")} usr/bin && cp --parents ${[...new Set(libraries)].join(" ")} . && cp -r ${CHECKOUT}/dist app
    cp -rL ${koffi}/../* app/node_modules && cp -r --preserve=mode ${CHECKOUT}/.cache/guest/container box && tar -cf ../tools.tar .`;
  await execute("sh", "-ec", script, scratch.file("tools"));
  return scratch.file("tools.tar");
}

/**
 * Runs virtbus inside the sample guest, for what the host's kernel may lack, and returns the guest's shell. The guest has
 * the host's `tools`, the files under "tools" in the scratch folder, its kernel's modules in /modules, and an empty /dev/vdb.
 * `refit` changes its definition.
 */
export async function nestedHost(virtbus, { tools, services, spareMib, refit = (xml) => xml }) {
  const { scratch } = virtbus;
  const disks =
    diskXml(await toolDisk(scratch, tools)) +
    diskXml(scratch.file("spare", Buffer.alloc(spareMib << 20)), "raw", "vdb");
  await virtbus.withXml(
    "create",
    refit(guestXml("host", { linux: true, devices: disks }).replace(">192<", ">1200<")),
  );
  await virtbus.booted("host", 1);
  const shell = await virtbus.shell("host");
  // runc cannot leave an initial RAM disk, so the guest gets a root that it can.
  shell.type(
    "mount -t tmpfs -o size=600m,mode=755 root /mnt; cd /mnt; cp -a /bin /etc .; cp -a /lib/modules modules; tar xf /dev/vda; mkdir dev proc run sys tmp var; ln -s ../run var/run; mount --move . /; exec chroot . sh -l",
  );
  await shell.run(
    "mount -t devtmpfs dev /dev; mkdir /dev/pts; mount -t devpts pts /dev/pts; mount -t proc proc /proc; mount -t sysfs sys /sys; mount -t cgroup2 cgroups /sys/fs/cgroup",
  );
  await shell.run(
    `export PATH=/usr/bin:/bin; node /app/dist/virtbus.mjs serve bus ${services} gateway --http off >/log 2>&1 & until grep -q 'is ready' /log || ! kill -0 $!; do sleep 1; done`,
  );
  return shell;
}
