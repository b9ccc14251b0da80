"""All that virtbus can leave on a host. It must run in process and network namespaces of its own."""
import collections
import contextlib
import glob
import os
import re
import signal
import socket
import subprocess
import tempfile
import time

from model import Fault

# What stays by design, below the host's folder: logs, caches, and what is made once when it is first needed.
KEPT = re.compile(r"root/(log|cache)/|root/lib/secrets\.key$")


def read(path):
    """Empty if it has just gone."""
    try:
        with open(path, errors="replace") as file:
            return file.read()
    except (FileNotFoundError, ProcessLookupError):
        return ""


def _mounts():
    """All mounts but copies of those that other tests have made in their folders, which go when those tests end."""
    own = tempfile.gettempdir()
    for line in read("/proc/mounts").splitlines():
        target = line.split()[1]
        if target.startswith(f"{own}/") or not target.startswith(f"{os.path.dirname(own)}/virtbus."):
            yield target


def processes():
    """The arguments of each living process, by its pid."""
    lines = {int(pid): read(f"/proc/{pid}/cmdline") for pid in os.listdir("/proc") if pid.isdigit()}
    return {pid: line.rstrip("\0").split("\0") for pid, line in lines.items() if line}


def ruleset():
    return subprocess.run(["nft", "--stateless", "list", "ruleset"], check=True, capture_output=True, text=True).stdout


def partitions(host):
    return glob.glob(f"/sys/fs/cgroup{host.partition}") + glob.glob(f"/sys/fs/cgroup/*{host.partition}")


def descriptors(pid):
    # A service opens the mount table once, when it first touches a user's path.
    mount_tables = 0
    for path in glob.glob(f"/proc/{pid}/fd/*"):
        with contextlib.suppress(FileNotFoundError):
            target = re.sub(r"\[\d+\]", "", os.readlink(path))
            if target.endswith("/mountinfo"):
                mount_tables += 1
                if mount_tables == 1:
                    continue
            if not target.endswith("/audit.log"):
                yield target


def files(host):
    for top in ("root", "files"):
        for folder, folders, names in os.walk(f"{host.folder}/{top}"):
            # The folders of a kind are made when it is first used. Those of one object have its UUID.
            for name in names + [name for name in folders if re.search(r"[0-9a-f]{8}-", name)]:
                path = os.path.relpath(f"{folder}/{name}", host.folder)
                with contextlib.suppress(FileNotFoundError):
                    status = os.lstat(f"{folder}/{name}")
                    if not KEPT.match(path):
                        yield f"{path} of {status.st_uid}:{status.st_gid}"


def footprint(host):
    kinds = {
        "process": (" ".join(argv) for argv in processes().values()),
        "link": (name for _, name in socket.if_nameindex()),
        "rule": (line.strip() for line in ruleset().splitlines() if line.strip()),
        "mount": _mounts(),
        "cgroup": (path for partition in partitions(host) for path in glob.glob(f"{partition}/*/")),
        "file": files(host),
        **{f"descriptor of {names}": descriptors(service.process.pid) for names, service in host.services.items()},
    }
    return collections.Counter(f"{kind}: {item}" for kind, items in kinds.items() for item in items)


def settled_footprint(host):
    """Once it has stopped changing, and the QEMUs that are run to learn what they can do have ended."""
    before = None
    while before != (before := footprint(host)) or any("qemu-system" in item for item in before):
        time.sleep(0.5)
    return before


def await_footprint(host, before, seconds):
    deadline = time.monotonic() + seconds
    while (now := footprint(host)) != before:
        if time.monotonic() > deadline:
            raise Fault("\n".join([*(f"left behind: {item}" for item in (now - before).elements()),
                                   *(f"missing: {item}" for item in (before - now).elements())]))
        time.sleep(0.2)


def remove_cgroups(host):
    """With what a run that failed has left in them, since no namespace would."""
    for _ in range(100):
        for partition in partitions(host):
            for folder, _, names in os.walk(partition, topdown=False):
                with contextlib.suppress(OSError):
                    if "freezer.state" in names:
                        with open(f"{folder}/freezer.state", "w") as file:
                            file.write("THAWED")
                    for pid in filter(None, map(int, read(f"{folder}/cgroup.procs").split())):
                        os.kill(pid, signal.SIGKILL)
                    os.rmdir(folder)
        if not partitions(host):
            return
        time.sleep(0.05)
