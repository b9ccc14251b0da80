import { existsSync, readFileSync } from "node:fs";
import { CHECKOUT, eventually, execute, Started } from "@virtbus/testkit";
import { GenericContainer, getContainerRuntimeClient, Wait } from "testcontainers";

function answers(socket) {
  const ping = ["--silent", "--fail", "--max-time", "5", "--unix-socket", socket, "http://localhost/_ping"];
  return execute("curl", ...ping).then(
    () => true,
    () => false,
  );
}

/** Its namespaces are the containers' host, and take every process, mount and link with them when it ends. */
async function startPodman(scratch, socket) {
  const settings = `
    [containers]
    default_ulimits = ["nofile=20000:20000", "nproc=4096:4096"]
    [engine]
    runtime = "runc"
    cgroup_manager = "cgroupfs"
    events_logger = "none"
    [network]
    network_config_dir = "${scratch.file("podman/networks")}"`;
  const storage = `
    [storage]
    driver = "overlay"
    graphroot = "${scratch.file("podman/storage")}"
    runroot = "/run/containers/storage"`;
  // podman writes to these folders whatever it is told. The shell stays, to collect orphans as an init does.
  const script = `
    ip link set lo up
    for folder in /run /dev/shm /var/lib; do mount -t tmpfs -o mode=755 tmpfs $folder; done
    mount --make-rshared /
    podman system service --time 0 "unix://$0" & wait`;
  const namespaces = ["--mount", "--net", "--ipc", "--pid", "--fork", "--kill-child", "--mount-proc"];
  const podman = new Started(["unshare", ...namespaces, "sh", "-ec", script, socket], {
    CONTAINERS_CONF: scratch.file("podman/containers.conf", settings),
    CONTAINERS_STORAGE_CONF: scratch.file("podman/storage.conf", storage),
    TMPDIR: scratch.file("podman"),
  });
  await eventually(async () => !podman.running || (existsSync(socket) && (await answers(socket))));
  if (!podman.running) await podman.output();
  return podman;
}

/** The host's programs stand in for the packages of the image's first stage. */
const HOST_SYSTEM = ["/usr:/usr:ro", `${process.execPath}:/opt/virtbus/bin/node:ro`];

/** Builds the last stage of infra/Containerfile, over stages that need no registry and no download. */
async function buildImage(scratch, name) {
  const real = readFileSync(`${CHECKOUT}/infra/Containerfile`, "utf8");
  const stages = [
    ...["FROM scratch AS system", "COPY system /"],
    ...["FROM scratch AS build", `LABEL stage-of=${name}`, "COPY built /opt/virtbus"],
    real.slice(real.lastIndexOf("\nFROM ")),
  ];
  scratch.file("image/Containerfile", stages.join("\n"));
  const script = `
    cd "$0" && "$1" built && touch built/bin/node
    mkdir -p system && cd system && mkdir -p usr etc/lvm/archive etc/lvm/backup var/lib/dhcpcd
    ln -s ../run var/run && cp -P /bin /sbin /lib /lib64 . && cp /etc/passwd /etc/group etc`;
  await execute("sh", "-ec", script, scratch.file("image"), `${CHECKOUT}/infra/image/assemble`);
  await GenericContainer.fromDockerfile(scratch.file("image"), "Containerfile").withCache(false).build(name);
}

class Container extends GenericContainer {
  /** testcontainers has no method for most of the engine's `HostConfig`. */
  constructor(image, hostConfig) {
    super(image);
    Object.assign(this.hostConfig, hostConfig, { Binds: [...HOST_SYSTEM, ...(hostConfig.Binds ?? [])] });
    this.withNetworkMode(hostConfig.NetworkMode);
  }
}

/**
 * Points testcontainers at Docker if an engine answers on this machine, and else at a podman of its own, and builds
 * virtbus's image there. `cleanup` gets what undoes that. Returns the function that makes a container of the image.
 */
export async function containerEngine(scratch, cgroup, cleanup) {
  const docker = process.env.DOCKER_HOST?.match(/^unix:\/\/(.*)/)?.[1] ?? "/var/run/docker.sock";
  const hasDocker = await answers(docker);
  const socket = hasDocker ? docker : scratch.file("podman.sock");
  const image = `localhost${cgroup}:latest`;
  Object.assign(process.env, {
    DOCKER_HOST: `unix://${socket}`,
    // Its reaper is an image from a registry.
    TESTCONTAINERS_RYUK_DISABLED: "true",
    TESTCONTAINERS_HOST_OVERRIDE: "127.0.0.1",
  });
  if (!hasDocker) {
    const podman = await startPodman(scratch, socket);
    cleanup.add(() => podman.stop("SIGKILL"));
    await buildImage(scratch, image);
    return (hostConfig) => new Container(image, { ...hostConfig, CgroupParent: cgroup });
  }

  const { dockerode } = (await getContainerRuntimeClient()).container;
  await buildImage(scratch, image);
  cleanup.add(async () => {
    const filters = { ancestor: [image] };
    for (const { Id } of await dockerode.listContainers({ all: true, filters }))
      await dockerode.getContainer(Id).remove({ force: true });
    await dockerode.getImage(image).remove();
    await dockerode.pruneImages({ filters: { label: [`stage-of=${image}`] } });
  });
  // Docker's host is the real one, which a test must leave alone. This container's namespaces stand in for it.
  const host = await new Container(image, { NetworkMode: "none" })
    .withEntrypoint(["sh", "-c", "echo ready; sleep infinity & wait"])
    .withWaitStrategy(Wait.forLogMessage("ready"))
    .start();
  const standIn = (mode) => (mode === "host" ? `container:${host.getId()}` : mode);
  return ({ PidMode, NetworkMode, SecurityOpt, ...rest }) => {
    // Docker's own clients translate this option, which podman takes as it is.
    const options = SecurityOpt.filter((option) => option !== "systempaths=unconfined");
    const paths = options.length < SecurityOpt.length ? { MaskedPaths: [], ReadonlyPaths: [] } : {};
    const hostConfig = { ...rest, ...paths, SecurityOpt: options };
    return new Container(image, {
      ...hostConfig,
      PidMode: standIn(PidMode),
      NetworkMode: standIn(NetworkMode),
    });
  };
}
