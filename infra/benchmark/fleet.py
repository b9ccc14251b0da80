"""One gateway in front of a simulated fleet, at two sizes. libvirtd has nothing to compare with."""
import functools
import re
import subprocess

from crowds import listing
from daemons import TMPDIR, virtbus
from measure import Mebibytes, medians


@functools.cache
def figures(hosts):
    root, domains = f"{TMPDIR}/fleet{hosts}", 100 * hosts
    rest = subprocess.Popen(virtbus(root, "serve", "bus", "logd", "cluster", "scheduler", "test-driver").argv, stdout=subprocess.PIPE)
    rest.stdout.readline()
    gateway = virtbus(root, "serve", "gateway", "--http", "off")
    gateway.start().close()
    simulate = ["cluster", "simulate", "--hosts", str(hosts), "--domains", str(domains), "--root", root]
    simulator = subprocess.Popen(["infra/virtbus", *simulate], stdout=subprocess.PIPE)
    simulator.stdout.readline()
    uri = f"test+unix:///cluster?socket={gateway.socket}"
    first = listing(uri)
    rows = subprocess.run(["virsh", "-q", "-c", uri, "list", "--all"], capture_output=True, text=True, check=True).stdout
    assert len(re.findall(r"(running|shut off)$", rows, re.M)) == domains + 1  # The test driver has one of its own.
    [later] = medians([lambda: listing(uri)], 7)
    with open(f"/proc/{gateway.process.pid}/status") as status:
        peak = Mebibytes(int(re.search(r"VmHWM:\s+(\d+)", status.read())[1]) / 1024)
    for process in (simulator, gateway.process, rest):
        process.terminate()
        process.wait()
    return later, first, peak


NAMES = ["Fleet: `virsh list --all`", "Fleet: the first, which loads every host", "Fleet: the gateway's peak memory"]
WORK = {name: lambda at=at: [figures(hosts)[at] for hosts in (25, 100)] for at, name in enumerate(NAMES)}
