"""The clients that work on guests and containers."""
import glob
import os
import shutil
import socket
import subprocess
import time
import uuid
import xml.etree.ElementTree as tree

import libvirt
from footprint import processes, read, ruleset
from model import ANY, Client, Step, found

STATES = {libvirt.VIR_DOMAIN_RUNNING: "running", libvirt.VIR_DOMAIN_PAUSED: "paused", libvirt.VIR_DOMAIN_SHUTOFF: "off"}
LIVE, CONFIG = libvirt.VIR_DOMAIN_AFFECT_LIVE, libvirt.VIR_DOMAIN_AFFECT_CONFIG
SHARED_NETWORK = """<network><name>shared</name><forward/><ip address='10.99.0.1' prefix='24'>
  <dhcp><range start='10.99.0.2' end='10.99.0.200'/></dhcp></ip></network>"""


class Domain(Client):
    """`process` is the pid of a run, so a guest that died or was started again is found out."""

    stopped = {"state": "off", "process": None, "links": 0, "filtered": 0, "locks": 0}
    absent = {"defined": False, "title": None, "autostart": 0, **stopped}
    opening, closing = ("define", "start"), ("destroy", "undefine")

    def __init__(self, *args):
        super().__init__(*args)
        self.uuid = str(uuid.UUID(int=self.random.getrandbits(128), version=4))
        self.folder = f"{self.host.folder}/files/{self.name}"
        os.makedirs(self.folder)

    @property
    def domain(self):
        return self.connection.lookupByUUIDString(self.uuid)

    def interface(self, more=""):
        return f"<interface type='network'><source network='shared'/><filterref filter='clean-traffic'/>{more}</interface>"

    def definition(self, kind, title, os_xml, devices):
        return f"""<domain type='{kind}'><name>{self.name}</name><uuid>{self.uuid}</uuid><title>{title}</title>
          <memory unit='MiB'>32</memory><os>{os_xml}</os>{self.features}<cputune><shares>1024</shares></cputune>
          <resource><partition>{self.host.partition}</partition></resource>
          <devices><console type='pty'/>{devices}</devices></domain>"""

    def barrier(self):
        domain = found(self.connection.lookupByUUIDString, self.uuid)
        if domain and domain.isPersistent():
            domain.setMetadata(libvirt.VIR_DOMAIN_METADATA_DESCRIPTION, None, None, None, CONFIG)

    def observe(self):
        domain = found(self.connection.lookupByUUIDString, self.uuid)
        pids = tuple(pid for pid, argv in processes().items() if self.is_mine(argv))
        seen = {**self.absent, "process": pids or None}
        if not domain:
            return seen
        live = tree.fromstring(domain.XMLDesc())
        seen.update(self.details(domain, live), state=STATES.get(domain.state()[0]))
        if domain.isPersistent():
            stored = tree.fromstring(domain.XMLDesc(libvirt.VIR_DOMAIN_XML_INACTIVE))
            seen.update(defined=True, title=stored.findtext("title"), autostart=domain.autostart())
        if seen["state"] != "off":
            links = {target.get("dev") for target in live.findall("devices/interface/target")}
            rules = ruleset()
            held = "".join(read(path) for path in glob.glob(f"{self.host.root}/run/lockd/*.json"))
            seen.update(links=len(links & {name for _, name in socket.if_nameindex()}),
                        filtered=sum(f'"{link}"' in rules for link in links),
                        locks=sum(f'"{path}"' in held for path in glob.glob(f"{self.folder}/*.img")))
        return seen

    def details(self, domain, live):
        return {}

    def steps(self):
        facts, title = self.facts, f"title {self.random.getrandbits(32)}"
        state = facts["state"]
        if state != "off":
            yield from [Step("destroy", lambda: self.domain.destroy(), self.stopped)] * 2
        if state == "running":
            yield Step("suspend", lambda: self.domain.suspend(), {"state": "paused"})
        if state == "paused":
            yield Step("resume", lambda: self.domain.resume(), {"state": "running"})
        if not facts["defined"]:
            if state == "off":
                xml = self.xml(title)
                yield Step("define", lambda: self.connection.defineXML(xml), {"defined": True, "title": title})
                yield Step("create", lambda: self.connection.createXML(xml, self.start_flags), self.started)
            return
        yield Step("metadata", lambda: self.domain.setMetadata(libvirt.VIR_DOMAIN_METADATA_TITLE, title, None, None, CONFIG),
                   {"title": title})
        mark = 1 - facts["autostart"]
        yield Step("autostart", lambda: self.domain.setAutostart(mark), {"autostart": mark})
        if state == "off":
            yield from [Step("start", lambda: self.domain.createWithFlags(self.start_flags), self.started)] * 4
            if not facts.get("snapshots"):
                yield Step("undefine", lambda: self.domain.undefineFlags(self.undefine_flags), self.absent)


class Guest(Domain):
    """It has only its firmware, and starts paused."""

    uses = ("qemu-driver", "network-driver", "lockd", "logd")
    features = "<features><acpi/></features>"
    start_flags, undefine_flags = libvirt.VIR_DOMAIN_START_PAUSED, libvirt.VIR_DOMAIN_UNDEFINE_MANAGED_SAVE
    stopped = {**Domain.stopped, "plugged": False}
    started = {"state": "paused", "process": ANY, "links": 1, "filtered": 1, "locks": 1, "saved": 0}
    absent = {**Domain.absent, **stopped, "snapshots": (), "saved": 0}
    closing = ("destroy", "delete snapshot", "delete snapshot", "undefine")

    def __init__(self, *args):
        super().__init__(*args)
        for disk in ("system", "spare"):
            subprocess.run(["qemu-img", "create", "-qf", "qcow2", f"{self.folder}/{disk}.img", "8M"], check=True)

    def is_mine(self, argv):
        return "qemu-system" in argv[0] and self.uuid in argv

    def whole(self, seen, step):
        # An undefine removes the managed save first.
        return super().whole(seen, step) or (step.name == "undefine" and seen == {**self.facts, "saved": 0})

    def lags(self, seen):
        # An unplug does not wait for a lockd that is away.
        return seen["locks"] > self.facts["locks"]

    def disk(self, name, target):
        return f"<disk><driver type='qcow2'/><source file='{self.folder}/{name}.img'/><target dev='{target}' bus='scsi'/></disk>"

    def interface(self, more=""):
        return super().interface(f"<model type='virtio'/><rom enabled='no'/>{more}")

    def xml(self, title):
        forward = f"<portForward proto='tcp'><range start='{8000 + self.number}' to='80'/></portForward>"
        devices = f"<controller type='scsi' model='virtio-scsi'/>{self.disk('system', 'sda')}{self.interface(forward)}"
        return self.definition("qemu", title, "<type machine='pc'>hvm</type>", devices)

    def details(self, domain, live):
        return {"plugged": live.find("devices/disk/target[@dev='sdb']") is not None,
                "snapshots": tuple(sorted(domain.snapshotListNames())), "saved": domain.hasManagedSaveImage()}

    def steps(self):
        yield from super().steps()
        facts, spare = self.facts, self.disk("spare", "sdb")
        active, snapshots = facts["state"] != "off", facts["snapshots"]
        if facts["plugged"]:
            yield Step("unplug disk", lambda: self.domain.detachDeviceFlags(spare, LIVE), {"plugged": False, "locks": 1})
            return
        if active:
            yield Step("plug disk", lambda: self.domain.attachDeviceFlags(spare, LIVE), {"plugged": True, "locks": 2})
        if facts["links"] == 1:
            second = self.interface(f"<mac address='52:54:00:00:01:{self.number:02x}'/>")
            yield Step("plug interface", lambda: self.domain.attachDeviceFlags(second, LIVE), {"links": 2, "filtered": 2})
        if not facts["defined"]:
            return
        if facts["links"] == 1:
            yield Step("save", lambda: self.domain.managedSave(), {**self.stopped, "saved": 1})
        if len(snapshots) < 2 and not facts["saved"]:
            name = f"s{self.random.getrandbits(32)}"
            yield Step("snapshot", lambda: self.domain.snapshotCreateXML(f"<domainsnapshot><name>{name}</name></domainsnapshot>"),
                       {"snapshots": tuple(sorted([*snapshots, name]))})
        if snapshots:
            yield Step("delete snapshot", lambda: self.domain.snapshotLookupByName(snapshots[0]).delete(),
                       {"snapshots": snapshots[1:]})


class Container(Domain):
    driver, uses = "lxc", ("lxc-driver", "network-driver", "logd")
    features = ""
    start_flags = undefine_flags = 0
    started = {"state": "running", "process": ANY, "links": 1, "filtered": 1}

    def __init__(self, *args):
        super().__init__(*args)
        self.init = ["/bin/sleep", str(1_000_000 + self.number)]
        self.root = shutil.copytree(".cache/guest/container", f"{self.host.folder}/{self.name}", symlinks=True)

    def is_mine(self, argv):
        return argv == self.init

    def observe(self):
        # A start is acknowledged when runc's process is let go, a moment before that becomes the init.
        for _ in range(100):
            seen = super().observe()
            if seen["process"] or seen["state"] != "running":
                break
            time.sleep(0.1)
        return seen

    def xml(self, title):
        program = f"<type>exe</type><init>{self.init[0]}</init><initarg>{self.init[1]}</initarg>"
        root = f"<filesystem><source dir='{self.root}'/><target dir='/'/></filesystem>"
        return self.definition("lxc", title, program, root + self.interface())
