"""Work on domains. Each function takes the connections to libvirtd and virtbus, and returns a time for each."""
import multiprocessing
import os
import shlex
import socket
import subprocess
import uuid

import libvirt
from daemons import BOTH
from measure import medians, timed

TMPDIR = os.environ["TMPDIR"]


def guest_xml(devices=""):
    name = uuid.uuid4()
    return f"""<domain type='qemu'><name>{name}</name><memory unit='MiB'>256</memory>
      <os><type machine='pc'>hvm</type></os><features><acpi/></features>
      <devices><console type='pty'/>{devices}</devices></domain>"""


def disk_xml():
    path = f"{TMPDIR}/{uuid.uuid4()}.qcow2"
    subprocess.run(["qemu-img", "create", "-q", "-f", "qcow2", path, "1G"], check=True)
    return f"<disk><driver type='qcow2'/><source file='{path}'/><target dev='vda'/></disk>"


def usual_guest(connection):
    return connection.defineXML(guest_xml(disk_xml() + "<interface type='user'><model type='virtio'/></interface>"))


def reads(method):
    def work(connections):
        guests = [usual_guest(connection) for connection in connections]
        return medians([lambda guest=guest: timed(getattr(guest, method)) for guest in guests], 20, 500)

    return work


def eight_clients(connections):
    """The time for each call, while eight processes make them as fast as they can."""
    calls = 3000

    def client(uri, name, together):
        guest = libvirt.open(uri).lookupByName(name)
        together.wait()
        for _ in range(calls):
            guest.state()
        together.wait()

    def sample(uri, name):
        together = multiprocessing.Barrier(9)
        clients = [multiprocessing.Process(target=client, args=(uri, name, together)) for _ in range(8)]
        for process in clients:
            process.start()
        together.wait()
        seconds = timed(together.wait)
        for process in clients:
            process.join()
        return seconds / (8 * calls)

    sides = [(daemon.uri, usual_guest(connection).name()) for daemon, connection in zip(BOTH, connections)]
    return medians([lambda side=side: sample(*side) for side in sides], 5)


def define(connections):
    def sample(connection):
        xml = guest_xml()
        return timed(lambda: connection.defineXML(xml))

    return medians([lambda connection=connection: sample(connection) for connection in connections], 10, 20)


def starter(guest):
    def sample():
        seconds = timed(lambda: guest.createWithFlags(libvirt.VIR_DOMAIN_START_PAUSED))
        guest.destroy()
        return seconds

    return sample


def start(connections):
    return medians([starter(usual_guest(connection)) for connection in connections], 15)


def start_against_qemu(connections):
    """Here the other side is QEMU alone, from its exec to its first answer, with virtbus's own arguments."""
    guest = usual_guest(connections[1])
    words = shlex.split(connections[1].domainXMLToNative("qemu-argv", guest.XMLDesc()))
    argv = words[next(index for index, word in enumerate(words) if word.startswith("/")) :]
    monitor = next(index for index, word in enumerate(argv) if "id=charmonitor" in word)

    def alone():
        ours, theirs = socket.socketpair()
        argv[monitor] = f"socket,id=charmonitor,fd={theirs.fileno()}"
        started = []

        def until_answer():
            started.append(subprocess.Popen(argv, pass_fds=[theirs.fileno()], stdout=subprocess.DEVNULL))
            theirs.close()
            ours.sendall(b'{"execute":"qmp_capabilities"}')
            next(line for line in ours.makefile() if "return" in line)

        seconds = timed(until_answer)
        started[0].kill()
        started[0].wait()
        ours.close()
        return seconds

    return medians([alone, starter(guest)], 60)


WORK = {
    "Domain state": reads("state"),
    "Domain XML": reads("XMLDesc"),
    "State, 8 clients at once": eight_clients,
    "Define, durably": define,
    "Start a paused guest with a disk and user networking": start,
    "The same, against QEMU alone": start_against_qemu,
}
