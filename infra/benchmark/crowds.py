"""Work on a host with many domains. These come first, so that memory is not that of other work."""
import functools
import subprocess
import time

from daemons import BOTH
from domains import guest_xml
from measure import Mebibytes, medians, timed

DEVICES = """<disk><driver type='qcow2'/><source file='/var/lib/libvirt/images/absent.qcow2'/><target dev='vda' bus='virtio'/></disk>
  <interface type='network'><source network='default'/><model type='virtio'/></interface>"""
# Long enough for a heap that has grown during a burst to be given back.
REST_SECONDS = 12


def fill(connection, count):
    """Brings the number of domains to exactly this."""
    there = connection.listAllDomains()
    for domain in there[count:]:
        domain.undefine()
    for _ in range(count - len(there)):
        connection.defineXML(guest_xml(DEVICES))


def disperse(connections):
    if connections[1].numOfDefinedDomains() > 0:
        for side in (0, 1):
            fill(connections[side], 0)
            restart(connections, side)


def listing(uri):
    return timed(lambda: subprocess.run(["virsh", "-c", uri, "list", "--all"], stdout=subprocess.DEVNULL, check=True))


def restart(connections, side):
    count = connections[side].numOfDefinedDomains()
    connections[side].close()
    BOTH[side].stop()

    def until_listed():
        connections[side] = BOTH[side].start()
        assert len(connections[side].listAllDomains()) == count

    return timed(until_listed)


SAMPLERS = {
    "`virsh list --all`": lambda connections, side: listing(BOTH[side].uri),
    "Bulk stats": lambda connections, side: timed(connections[side].getAllDomainStats),
    "Restart until all list": restart,
}


def compared(sampler):
    def work(connections):
        for connection in connections:
            fill(connection, 1000)
        return medians([functools.partial(sampler, connections, side) for side in (0, 1)], 11)

    return work


def memory(count):
    def work(connections):
        for connection in connections:
            fill(connection, count)
        time.sleep(REST_SECONDS)
        return [Mebibytes(daemon.memory()) for daemon in BOTH]

    return work


grown = {}


def growth(name):
    """Here both sides are virtbus."""

    def work(connections):
        for count in () if grown else (1000, 10_000):
            fill(connections[1], count)
            figures = {key: medians([functools.partial(one, connections, 1)], 5)[0] for key, one in SAMPLERS.items()}
            time.sleep(REST_SECONDS)
            grown[count] = {**figures, "Memory": Mebibytes(BOTH[1].memory())}
        return [figures[name] for figures in grown.values()]

    return work


WORK = {
    "Memory, idle": memory(0),
    "Memory, 1,000 domains": memory(1000),
    **{f"{name}, 1,000 domains": compared(sampler) for name, sampler in SAMPLERS.items()},
}
GROWTH = {f"{name}, as it grows": growth(name) for name in [*SAMPLERS, "Memory"]}
