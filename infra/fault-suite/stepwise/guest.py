"""A guest with two disks of known data. It has only its firmware, so the data is written through QEMU's monitor."""

import contextlib
import glob
import os
import re
import xml.etree.ElementTree as tree

import libvirt
import libvirt_qemu
from footprint import processes, read
from guests import CONFIG, STATES
from model import Fault

from . import images
from .subject import LEFTOVERS, MIRROR, Subject

UUID = "fa017000-0000-4000-8000-000000000001"
DISKS = ("sda", "sdb")
SPARE_DISK = "sdc"
COPY = "copy"
# The serial port's scratch register stands for the memory: it is saved with it, and the firmware leaves it alone.
SCRATCH_REGISTER = "0x3ff"
STOPPED = {"state": "off", "memory": None, "job": None}


class Guest(Subject):
    """Its facts:

    state, memory, managed save, job, checkpoints
    disk DEV, chain DEV    the content, and the length of the chain with the name of its lowest file
    snapshot NAME, current the content of each disk in it
    file NAME              the content of a backup or copy, or just that a file of saved memory is there
    images                 which of the files that the guest began with are there
    """

    def __init__(self, machine, random, patience, layers=1):
        super().__init__(machine, random, patience)
        # The facts at the time of each snapshot and save, by its name.
        self.moments = {}
        # For each backup and copy that was asked for, the chain of files that restores it.
        self.products = {}
        # The last finished backup's checkpoint is of no use after a crash.
        self.bitmaps_lost = False
        self.originals = set()
        contents = {dev: self._create_disk(dev, layers) for dev in DISKS}
        self.spare_content = self._create_disk(SPARE_DISK, 1)
        self.sync_files()
        self.connection.defineXML(self._xml(layers))
        self.facts = {"state": "off", "images": _names(self.originals)}
        for dev, content in contents.items():
            self.facts[f"disk {dev}"] = content
            self.facts[f"chain {dev}"] = (layers, f"{dev}.0")
        self.check("after the definition")

    @property
    def domain(self):
        return self.connection.lookupByUUIDString(UUID)

    @property
    def devices(self):
        return self.named("disk")

    @property
    def active(self):
        return self.facts["state"] != "off"

    def named(self, kind):
        """The names in the facts "KIND NAME"."""
        return sorted(key.partition(" ")[2] for key in self.facts if key.startswith(f"{kind} "))

    def layer(self, dev, number):
        return f"{self.machine.disks}/{dev}.{number}"

    def target(self, name):
        return f"{self.machine.targets}/{name}"

    def disk_xml(self, dev, layer=0):
        return f"""<disk><driver type='qcow2'/><source file='{self.layer(dev, layer)}'/>
          <target dev='{dev}' bus='scsi'/></disk>"""

    def qemu_pids(self):
        return [pid for pid, argv in processes().items() if "qemu-system" in argv[0] and UUID in argv]

    def stopped(self, facts, gently=False):
        if gently and facts.get(f"file {COPY}") == MIRROR:
            facts = {**facts, f"file {COPY}": facts[f"disk {DISKS[0]}"]}
        return {key: value for key, value in {**facts, **STOPPED}.items() if value not in (None, MIRROR)}

    def note_crash(self):
        self.bitmaps_lost = True

    def barrier(self):
        # Changes to a domain run in order, and this one is refused when its turn comes.
        with _refused():
            self.domain.detachDeviceFlags(self.disk_xml("sdz"), CONFIG)

    def provoke(self):
        with _refused():
            self.domain.snapshotCreateXML("<domainsnapshot><disks><disk name='sdz'/></disks></domainsnapshot>")

    def write(self):
        disks = _disks(tree.fromstring(self.domain.XMLDesc()))
        for dev, disk in disks.items():
            command, self.facts[f"disk {dev}"] = images.scribble(self.facts[f"disk {dev}"], self.random)
            if self.active:
                alias = disk.find("alias").get("name")
                complaint = self._monitor(f'qemu-io -d {alias} "{command}"')
                complaint += self._monitor(f'qemu-io -d {alias} "flush"')
            else:
                complaint = images.write(images.chain_of(disk), command)
            if complaint:
                raise Fault(f"{dev} cannot be written: {complaint}")
        if self.active:
            self.facts["memory"] = self.random.randrange(1, 256)
            self._monitor(f"o /b {SCRATCH_REGISTER} {self.facts['memory']}")

    def whole_files(self):
        facts = {}
        for name, chain in self.products.items():
            if os.path.exists(self.target(name)):
                facts[f"file {name}"] = images.content_of(chain) if chain else "saved memory"
        return facts

    def observe(self):
        domain = self.domain
        state = STATES.get(domain.state()[0])
        current = _chains(tree.fromstring(domain.XMLDesc()))
        stored = _chains(tree.fromstring(domain.XMLDesc(libvirt.VIR_DOMAIN_XML_INACTIVE)))
        in_use = {path for chain in current.values() for path in chain}
        snapshot_facts, in_snapshots = _observe_snapshots(domain)
        facts = {
            "state": state,
            "managed save": domain.hasManagedSaveImage() or None,
            "checkpoints": tuple(sorted(one.getName() for one in domain.listAllCheckpoints())) or None,
            "images": _names(self.originals & self.files()),
            **_observe_disks(current, stored),
            **snapshot_facts,
            **self.whole_files(),
        }
        if state != "off":
            facts["memory"] = int(self._monitor(f"i /b {SCRATCH_REGISTER}").rpartition("=")[2], 16)
            facts["job"] = _observe_job(domain, current)
        if facts.get("job") == "copy ready" and f"file {COPY}" in facts:
            facts[f"file {COPY}"] = MIRROR
        # A copy that has become the disk goes on changing, and is checked as the disk.
        for path in in_use:
            facts.pop(f"file {os.path.basename(path)}", None)
        if not facts.get("job"):
            needed = self.originals | in_use | in_snapshots | {self.target(name) for name in self.products}
            facts[LEFTOVERS] = tuple(self._leftovers(facts, needed, set() if state == "off" else in_use)) or None
        return {key: value for key, value in facts.items() if value is not None}

    def _leftovers(self, facts, needed, held):
        locks = "".join(read(path) for path in glob.glob(f"{self.machine.root}/run/lockd/*.json"))
        locked = set(re.findall(f'"({re.escape(self.machine.folder)}/files/[^"]*)"', locks))
        files = self.files()
        yield from (f"the file {name}" for name in _names(files - needed))
        yield from (f"the lock on {name}" for name in _names(locked - held))
        yield from (f"QEMU's owning {name}" for name in _names(path for path in files - held if _is_lent(path)))
        if len(self.qemu_pids()) != (facts["state"] != "off"):
            yield "a QEMU process"
        tags = sum(images.internal_snapshot_count(path) for path in files)
        internal = sum(value[0] == "internal" for key, value in facts.items() if key.startswith("snapshot "))
        if tags > internal * len(DISKS):
            yield "an internal snapshot without a record"

    def _monitor(self, command):
        return libvirt_qemu.qemuMonitorCommand(self.domain, command, libvirt_qemu.VIR_DOMAIN_QEMU_MONITOR_COMMAND_HMP)

    def _create_disk(self, dev, layers):
        """Returns its content. Every layer holds some of it."""
        chain, content = [], images.EMPTY
        for number in range(layers):
            images.create(self.layer(dev, number), *chain[:1])
            chain.insert(0, self.layer(dev, number))
            command, content = images.scribble(content, self.random)
            images.write(chain, command)
        self.originals.update(chain)
        return content

    def _xml(self, layers):
        disks = "".join(self.disk_xml(dev, layers - 1) for dev in DISKS)
        return f"""<domain type='qemu'><name>guest</name><uuid>{UUID}</uuid><memory unit='MiB'>16</memory>
          <os><type machine='pc'>hvm</type></os><resource><partition>{self.machine.partition}</partition></resource>
          <devices><controller type='scsi' model='virtio-scsi'/><controller type='usb' model='none'/>
            <serial type='null'/><memballoon model='none'/>{disks}</devices></domain>"""


@contextlib.contextmanager
def _refused():
    try:
        yield
    except libvirt.libvirtError:
        return
    raise Fault("a call about a disk that the guest does not have was accepted")


def _names(paths):
    return tuple(sorted(os.path.basename(path) for path in paths))


def _is_lent(path):
    with contextlib.suppress(FileNotFoundError):
        return os.stat(path).st_uid != 0
    return False


def _disks(definition):
    return {disk.find("target").get("dev"): disk for disk in definition.findall("devices/disk")}


def _chains(definition):
    return {dev: images.chain_of(disk) for dev, disk in _disks(definition).items()}


def _observe_disks(current, stored):
    """The next start takes the stored definition, so that must name the files that the guest writes to now."""
    facts = {}
    for dev in {*current, *stored}:
        chain = current.get(dev)
        if chain == stored.get(dev):
            facts[f"disk {dev}"] = images.content_of(chain)
            facts[f"chain {dev}"] = (len(chain), os.path.basename(chain[-1]))
        else:
            facts[f"disk {dev}"] = f"live on {_names(chain or ())} but stored on {_names(stored.get(dev, ()))}"
    return facts


def _observe_snapshots(domain):
    """Returns the facts, and the files that the snapshots need."""
    facts, needed = {}, set()
    for snapshot in domain.listAllSnapshots():
        name = snapshot.getName()
        description = tree.fromstring(snapshot.getXMLDesc())
        kind = description.find("disks/disk").get("snapshot")
        chains = _chains(description.find("domain"))
        tag = name if kind == "internal" else None
        facts[f"snapshot {name}"] = (kind, *(images.content_of(chains[dev], tag) for dev in sorted(chains)))
        if snapshot.isCurrent():
            facts["current"] = name
        needed.update(*chains.values(), [description.find("memory").get("file")])
    return facts, needed


def _observe_job(domain, devices):
    if domain.jobInfo()[0] != libvirt.VIR_DOMAIN_JOB_NONE:
        return "running"
    if not any(domain.blockJobInfo(dev) for dev in devices):
        return None
    mirror = tree.fromstring(domain.XMLDesc()).find("devices/disk/mirror[@ready='yes']")
    return "running" if mirror is None else f"{mirror.get('job')} ready"
