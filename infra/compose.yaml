# Every service of virtbus in a container of its own. docs/deployment.md says why each gets what it gets.
#   docker compose -f infra/compose.yaml up --build --detach --wait
name: virtbus

x-mounts:
  - &root ${VIRTBUS_ROOT:-/srv/virtbus}:${VIRTBUS_ROOT:-/srv/virtbus}:rslave
  - &images ${VIRTBUS_IMAGES:-/var/lib/libvirt/images}:${VIRTBUS_IMAGES:-/var/lib/libvirt/images}:rslave
  - &devices /dev:/dev:rslave
  # Through Compose, podman binds a folder without the mounts below it.
  - &terminals /dev/pts:/dev/pts
  - &cgroups /sys/fs/cgroup:/sys/fs/cgroup
  - &modules /lib/modules:/lib/modules:ro
  - &udev /run/udev:/run/udev

x-environment: &environment
  VIRTBUS_ROOT: ${VIRTBUS_ROOT:-/srv/virtbus}

x-health: &health
  interval: 30s
  timeout: 10s
  start_period: 60s

x-healthy: &healthy
  condition: service_healthy

x-service: &service
  image: ${VIRTBUS_IMAGE:-virtbus}
  pull_policy: never
  restart: unless-stopped
  stop_grace_period: 15s
  pid: host
  network_mode: host
  read_only: true
  tmpfs: [/run, /tmp]
  cap_drop: [ALL]
  security_opt: [no-new-privileges, label=disable]
  environment: *environment
  volumes: [*root]
  depends_on:
    bus: { condition: service_started }

# For a service that starts processes which must outlive it. To enter the cgroup it needs *cgroups and DAC_OVERRIDE.
x-parent: &parent
  <<: *service
  cgroup: host
  environment:
    <<: *environment
    VIRTBUS_CGROUP: ${VIRTBUS_CGROUP:-/virtbus-services}

# A guest that starts with the host needs these.
x-for-guests: &for-guests
  logd: *healthy
  cluster: *healthy
  lockd: *healthy
  secret-driver: *healthy
  storage-driver: *healthy
  nodedev-driver: *healthy
  network-driver: *healthy

services:
  bus:
    <<: *service
    build:
      context: ..
      dockerfile: infra/Containerfile
      args: [BASE]
    command: [serve, bus]
    healthcheck: { <<: *health, test: [CMD, virtbus, health, bus] }
    depends_on: {}

  logd:
    <<: *service
    command: [serve, logd]
    healthcheck: { <<: *health, test: [CMD, virtbus, health, logd] }
    cap_add: [DAC_OVERRIDE]
    volumes: [*root, *images]

  cluster:
    <<: *service
    command: [serve, cluster]
    healthcheck: { <<: *health, test: [CMD, virtbus, health, cluster] }

  lockd:
    <<: *parent
    command: [serve, lockd]
    healthcheck: { <<: *health, test: [CMD, virtbus, health, lockd] }
    cap_add: [DAC_OVERRIDE, KILL]
    security_opt: &unconfined [no-new-privileges, label=disable, apparmor=unconfined]
    volumes: [*root, *images, *devices, *cgroups]

  secret-driver:
    <<: *service
    command: [serve, secret-driver]
    healthcheck: { <<: *health, test: [CMD, virtbus, health, secret-driver] }

  storage-driver:
    <<: *service
    command: [serve, storage-driver]
    healthcheck: { <<: *health, test: [CMD, virtbus, health, storage-driver] }
    privileged: true
    cap_drop: []
    # LVM waits for the host's udev on a semaphore, and shares its locks with the host's LVM.
    ipc: host
    tmpfs: [/run, /tmp, /etc/lvm/archive, /etc/lvm/backup]
    volumes:
      - ${VIRTBUS_ROOT:-/srv/virtbus}:${VIRTBUS_ROOT:-/srv/virtbus}:rshared
      - ${VIRTBUS_IMAGES:-/var/lib/libvirt/images}:${VIRTBUS_IMAGES:-/var/lib/libvirt/images}:rshared
      - /run/lock/lvm:/run/lock/lvm
      - *devices
      - *modules
      - *udev

  interface-driver:
    <<: *parent
    command: [serve, interface-driver]
    healthcheck: { <<: *health, test: [CMD, virtbus, health, interface-driver] }
    cap_add: [DAC_OVERRIDE, NET_ADMIN, NET_RAW, NET_BIND_SERVICE, KILL, SETUID, SETGID, SYS_CHROOT, SYS_ADMIN]
    security_opt: &sysctls [no-new-privileges, label=disable, apparmor=unconfined, systempaths=unconfined]
    volumes: [*root, *cgroups]

  nodedev-driver:
    <<: *service
    command: [serve, nodedev-driver]
    healthcheck: { <<: *health, test: [CMD, virtbus, health, nodedev-driver] }
    cap_add: [DAC_OVERRIDE, NET_ADMIN, SYS_ADMIN, SYS_MODULE]
    security_opt: *unconfined
    volumes: [*root, *devices, *modules, *udev, /sys/bus:/sys/bus, /sys/devices:/sys/devices]

  network-driver:
    <<: *parent
    command: [serve, network-driver]
    healthcheck: { <<: *health, test: [CMD, virtbus, health, network-driver] }
    cap_add: [DAC_OVERRIDE, NET_ADMIN, NET_RAW, NET_BIND_SERVICE, KILL, SETUID, SETGID]
    security_opt: *sysctls
    volumes: [*root, *devices, *cgroups]

  qemu-driver:
    <<: *parent
    command: [serve, qemu-driver]
    healthcheck: { <<: *health, test: [CMD, virtbus, health, qemu-driver] }
    cap_add:
      [CHOWN, DAC_OVERRIDE, FOWNER, KILL, SETUID, SETGID, NET_ADMIN, SYS_PTRACE, SYS_NICE, SYS_RESOURCE]
    # QEMU would inherit the engine's filter, which refuses io_uring and NUMA placement. It has one of its own.
    security_opt: [no-new-privileges, label=disable, apparmor=unconfined, seccomp=unconfined]
    volumes: [*root, *images, *devices, *terminals, *cgroups]
    depends_on: *for-guests

  lxc-driver:
    <<: *parent
    command: [serve, lxc-driver]
    healthcheck: { <<: *health, test: [CMD, virtbus, health, lxc-driver] }
    privileged: true
    cap_drop: []
    # Containers would inherit no-new-privileges, and their sudo would fail.
    security_opt: [label=disable]
    volumes: [*root, *images, *devices, *terminals, *cgroups]
    depends_on: *for-guests

  test-driver:
    <<: *service
    command: [serve, test-driver]
    healthcheck: { <<: *health, test: [CMD, virtbus, health, test-driver] }

  scheduler:
    <<: *service
    command: [serve, scheduler]
    healthcheck: { <<: *health, test: [CMD, virtbus, health, scheduler] }

  gateway:
    <<: *service
    command: [serve, gateway]
    healthcheck: { <<: *health, test: [CMD, virtbus, health, gateway] }
    cap_add: [CHOWN, DAC_OVERRIDE, SYS_PTRACE]
    security_opt: *unconfined
    # Its clients are the host's users.
    volumes: [*root, /etc/passwd:/etc/passwd:ro, /etc/group:/etc/group:ro]
