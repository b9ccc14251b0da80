"""A host whose files are on loop devices, so that its power can be cut."""

import contextlib
import fcntl
import os
import re
import shutil
import signal
import struct
import subprocess
import time
import uuid

import libvirt
from footprint import processes, read, remove_cgroups, settled_footprint
from model import PATIENCE, Fault
from services import Host

from .injection import Injector

# With the gateway beside the drivers, a client learns of their death at once.
DRIVERS = "qemu-driver storage-driver gateway"
PROCESSES = ["bus logd lockd secret-driver network-driver", DRIVERS]
# Each is a file system of its own, so that the sync of one does not cover another.
FILE_SYSTEMS = ("root", "files/disks", "files/targets")
# ext4 then writes nothing by itself, and does not flush a file that is renamed over another.
MOUNT_OPTIONS = "loop,commit=3600,noauto_da_alloc,noinit_itable"
BOOT_ID = "/proc/sys/kernel/random/boot_id"
FS_IOC_SHUTDOWN = 0x8004587D
SHUTDOWN_WITHOUT_LOG_FLUSH = 2


def run(*argv):
    subprocess.run(argv, check=True)


class Machine(Host):
    def __init__(self, folder, log, probed, wanted_steps):
        super().__init__(folder, log, PROCESSES)
        self.wanted_steps = wanted_steps
        self.disks = f"{folder}/files/disks"
        self.targets = f"{folder}/files/targets"
        self.memory = f"{folder}/memory"
        run("mount", "--mkdir", "-t", "tmpfs", "memory", self.memory)
        # What was learned of QEMU outlives the file systems, so that it is probed only once.
        self.cache = f"{self.memory}/cache"
        os.mkdir(self.cache)
        if probed and os.path.isdir(probed):
            shutil.copytree(probed, self.cache, dirs_exist_ok=True)
        self.injector = Injector(self.memory, self._is_step)
        self.environment = self.injector.environment
        self._bystanders = set(processes())
        self._mounted = []
        # What the host holds while nothing is defined.
        self.idle_footprint = None

    def install(self):
        """Boots with empty file systems."""
        self.power_off()
        for name in FILE_SYSTEMS:
            with open(self._device(name), "w") as device:
                device.truncate(256 << 20)
            run("mkfs.ext4", "-q", "-b", "4096", "-E", "lazy_journal_init=1", self._device(name))
        self.mount()
        self.boot()
        # This waits for the QEMUs that are run to learn what they can do.
        libvirt.open(self.uri("qemu")).getCapabilities()
        self.idle_footprint = settled_footprint(self)

    def kill_everything(self):
        """The services go first, so that none of them sees a guest die."""
        for service in self.services.values():
            service.process.kill()
        self.stop()
        deadline = time.monotonic() + PATIENCE
        while pids := self._pids():
            for pid in pids:
                with contextlib.suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
            if time.monotonic() > deadline:
                raise Fault(f"the processes {pids} do not end")
            time.sleep(0.01)

    def power_off(self):
        """All that has not been synced is lost."""
        self.kill_everything()
        for name in FILE_SYSTEMS:
            if f"{self.folder}/{name}" in self._mounted:
                descriptor = os.open(f"{self.folder}/{name}", os.O_RDONLY)
                fcntl.ioctl(descriptor, FS_IOC_SHUTDOWN, struct.pack("I", SHUTDOWN_WITHOUT_LOG_FLUSH))
                os.close(descriptor)
        while self._mounted:
            _unmount(self._mounted.pop())
        remove_cgroups(self)

    def mount(self):
        """As after a boot: the journals are replayed, the run folder is empty, and the boot id is new."""
        for name in FILE_SYSTEMS:
            self._mount("-t", "ext4", "-o", MOUNT_OPTIONS, self._device(name), f"{self.folder}/{name}")
        self._mount("-t", "tmpfs", "-o", "mode=755", "run", f"{self.root}/run")
        self._mount("--bind", self.cache, f"{self.root}/cache")
        with open(f"{self.memory}/boot_id", "w") as file:
            print(uuid.uuid4(), file=file)
        self._mount("--bind", file.name, BOOT_ID)

    def boot(self):
        self.services.clear()
        self.start(None)

    def service_of(self, pid):
        """The name of the service with this process. A qemu-img counts as the drivers, which run it."""
        return next((names for names, service in self.services.items() if service.process.pid == pid), DRIVERS)

    def restart_dead_services(self):
        for service in self.services.values():
            if service.process.poll() is not None:
                service.start()
        self.await_ready()

    def shorten(self, text):
        """Leaves out the parts of paths that differ from run to run."""
        text = text.replace(f"{self.folder}/", "").replace("files/", "")
        return re.sub(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", "UUID", text)

    def _mount(self, *arguments):
        target = arguments[-1]
        if not os.path.exists(target):
            os.makedirs(target)
        run("mount", *arguments)
        self._mounted.append(target)

    def _device(self, name):
        return f"{self.memory}/{os.path.basename(name)}.ext4"

    def _pids(self):
        """The processes that this host began. The suite has a process namespace to itself."""
        return [pid for pid in processes() if pid not in self._bystanders]

    def _is_step(self, kind, subject):
        if not self.wanted_steps.search(self.shorten(f"{kind} {subject}")):
            return False
        if kind in ("qmp", "qemu-img"):
            return True
        ignored = (f"{self.root}/log", f"{self.root}/cache")
        return subject.startswith(self.folder) and not subject.startswith(ignored)


def _unmount(path):
    """A killed process holds its files for a moment after it has lost its command line."""
    deadline = time.monotonic() + PATIENCE
    while subprocess.run(["umount", path], capture_output=True, check=False).returncode != 0:
        if time.monotonic() > deadline:
            raise Fault(f"{path} stays busy:\n{read('/proc/mounts')}")
        time.sleep(0.02)
