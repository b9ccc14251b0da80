"""The two daemons that are measured."""
import os
import re
import subprocess
import time

import libvirt

TMPDIR = os.environ["TMPDIR"]
PATIENCE_SECONDS = 120
libvirt.registerErrorHandler(lambda *_: None, None)


def pss(pid):
    """In MiB, of a process and all below it."""
    with open(f"/proc/{pid}/smaps_rollup") as rollup, open(f"/proc/{pid}/task/{pid}/children") as children:
        return int(re.search(r"^Pss: +(\d+)", rollup.read(), re.M)[1]) / 1024 + sum(map(pss, children.read().split()))


class Daemon:
    def __init__(self, argv, socket):
        self.argv = argv
        self.socket = socket
        self.uri = f"qemu:///system?socket={socket}"

    def start(self):
        """Returns a connection, as soon as there can be one."""
        self.process = subprocess.Popen(self.argv, stdout=subprocess.DEVNULL)
        give_up_at = time.monotonic() + PATIENCE_SECONDS
        while True:
            try:
                # The client would wait by itself, for longer, if it found no socket.
                if os.path.exists(self.socket):
                    return libvirt.open(self.uri)
            except libvirt.libvirtError:
                pass
            if self.process.poll() is not None or time.monotonic() > give_up_at:
                raise RuntimeError(f"{self.argv} did not start")
            time.sleep(0.002)

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def memory(self):
        return pss(self.process.pid)


def virtbus(root, *command):
    argv = ["infra/virtbus", *(command or ["up"]), "--root", root, "--log-level", "error"]
    return Daemon(argv, f"{root}/run/libvirt-sock")


# On a host with both versions of cgroups, libvirtd 9.0 starts no container while it sees the new one.
LIBVIRTD = Daemon(
    ["unshare", "--mount", "sh", "-c", "umount /sys/fs/cgroup/unified 2>/dev/null; exec libvirtd 2>>$TMPDIR/libvirtd.log"],
    "/run/libvirt/libvirt-sock",
)
BOTH = [LIBVIRTD, virtbus(f"{TMPDIR}/virtbus")]
