"""The clients that work on networks, pools with their volumes, and secrets."""
import os
import socket
import uuid
import xml.etree.ElementTree as tree
import zlib

import libvirt
from footprint import processes, ruleset
from model import Client, Step, found


class Resource(Client):
    """Something that is defined and started. `started` are the facts that a start changes."""

    opening, closing = ("define", "start"), ("destroy", "undefine")

    def barrier(self):
        resource = found(self.lookup)
        if resource:
            # It may take back a mark that is in doubt, which is then as if that had failed.
            resource.setAutostart(self.facts["autostart"])

    def observe(self):
        resource = found(self.lookup)
        if not resource:
            return dict(self.absent)
        return {**self.absent, "defined": True, "active": resource.isActive(), "autostart": resource.autostart(),
                **self.details(resource)}

    def steps(self):
        facts, mark = self.facts, 1 - self.facts["autostart"]
        if not facts["defined"]:
            yield Step("define", self.define, {"defined": True})
            return
        yield Step("autostart", lambda: self.lookup().setAutostart(mark), {"autostart": mark})
        if not facts["active"]:
            yield from [Step("start", lambda: self.lookup().create(), self.started)] * 3
            yield Step("undefine", lambda: self.lookup().undefine(), self.absent)
        elif not facts.get("volumes"):
            yield Step("destroy", lambda: self.lookup().destroy(), {key: self.absent[key] for key in self.started})


class Network(Resource):
    uses = ("network-driver",)
    started = {"active": 1, "bridge": True, "rules": True, "dnsmasq": True}
    absent = {"defined": False, "autostart": 0, "active": 0, "bridge": False, "rules": False, "dnsmasq": False, "hosts": 0}

    def lookup(self):
        return self.connection.networkLookupByName(self.name)

    def define(self):
        subnet = f"10.98.{self.number}"
        self.connection.networkDefineXML(f"""<network><name>{self.name}</name><uuid>{uuid.UUID(int=self.number + 1)}</uuid>
          <forward/><bridge name='{self.name}'/><ip address='{subnet}.1' prefix='24'>
          <dhcp><range start='{subnet}.2' end='{subnet}.99'/></dhcp></ip></network>""")

    def details(self, network):
        stored = tree.fromstring(network.XMLDesc(libvirt.VIR_NETWORK_XML_INACTIVE))
        return {"bridge": self.name in dict(socket.if_nameindex()).values(), "rules": f"10.98.{self.number}.0/24" in ruleset(),
                "dnsmasq": any("dnsmasq" in argv[0] and network.UUIDString() in " ".join(argv) for argv in processes().values()),
                "hosts": len(stored.findall("ip/dhcp/host"))}

    def steps(self):
        yield from super().steps()
        if self.facts["defined"]:
            hosts = self.facts["hosts"]
            command = libvirt.VIR_NETWORK_UPDATE_COMMAND_DELETE if hosts else libvirt.VIR_NETWORK_UPDATE_COMMAND_ADD_LAST
            host = f"<host mac='52:54:00:00:00:01' ip='10.98.{self.number}.100'/>"
            yield Step("update", lambda: self.lookup().update(command, libvirt.VIR_NETWORK_SECTION_IP_DHCP_HOST, -1, host,
                                                              libvirt.VIR_NETWORK_UPDATE_AFFECT_CONFIG), {"hosts": 1 - hosts})


class Pool(Resource):
    """`content` is the checksum of the volume 'data', as it is on disk."""

    SIZE = 4 << 20
    uses = ("storage-driver", "lockd")
    started = {"active": 1}
    absent = {"defined": False, "autostart": 0, "active": 0, "volumes": (), "content": None}
    opening, closing = ("define", "start", "create volume"), ("delete volume", "delete volume", "destroy", "undefine")

    def __init__(self, *args):
        super().__init__(*args)
        self.folder = f"{self.host.folder}/files/{self.name}"
        os.makedirs(self.folder)

    def lookup(self):
        return self.connection.storagePoolLookupByName(self.name)

    def volume(self, name):
        return self.lookup().storageVolLookupByName(name)

    def define(self):
        self.connection.storagePoolDefineXML(f"""<pool type='dir'><name>{self.name}</name>
          <uuid>{uuid.UUID(int=self.number + 1)}</uuid><target><path>{self.folder}</path></target></pool>""")

    def details(self, pool):
        volumes = tuple(sorted(pool.listVolumes())) if pool.isActive() else ()
        try:
            with open(f"{self.folder}/data", "rb") as file:
                return {"volumes": volumes, "content": zlib.crc32(file.read())}
        except FileNotFoundError:
            return {"volumes": volumes}

    def torn(self, key, doubts):
        return key == "content" and list(doubts) == ["content"]

    def whole(self, seen, step):
        return step.name == "upload" or super().whole(seen, step)

    def upload(self, data):
        stream = self.connection.newStream()
        self.volume("data").upload(stream, 0, len(data))
        for offset in range(0, len(data), 1 << 17):
            stream.send(data[offset:offset + (1 << 17)])
        stream.finish()

    def steps(self):
        yield from super().steps()
        if not self.facts["active"]:
            return
        volumes = self.facts["volumes"]

        def xml(name, kind):
            return f"""<volume><name>{name}</name><capacity>{self.SIZE}</capacity><allocation>0</allocation>
              <target><format type='{kind}'/></target></volume>"""

        if not volumes:
            yield from [Step("create volume", lambda: self.lookup().createXML(xml("data", "raw")),
                             {"volumes": ("data",), "content": zlib.crc32(bytes(self.SIZE))})] * 2
            return
        data = self.random.randbytes(4096) * (self.SIZE // 4096)
        yield from [Step("upload", lambda: self.upload(data), {"content": zlib.crc32(data)})] * 2
        gone = {} if len(volumes) > 1 else {"content": None}
        yield Step("delete volume", lambda: self.volume(volumes[0]).delete(), {"volumes": volumes[1:], **gone})
        if len(volumes) == 1:
            yield Step("clone volume", lambda: self.lookup().createXMLFrom(xml("copy", "qcow2"), self.volume("data")),
                       {"volumes": ("copy", "data")})


class Secret(Client):
    uses = ("secret-driver",)
    absent = {"defined": False, "value": None}
    opening, closing = ("define", "set value"), ("undefine",)

    def lookup(self):
        return self.connection.secretLookupByUUIDString(str(uuid.UUID(int=self.number + 1)))

    def observe(self):
        secret = found(self.lookup)
        return {"defined": secret is not None, "value": secret and found(secret.value)}

    def steps(self):
        if not self.facts["defined"]:
            xml = f"<secret><uuid>{uuid.UUID(int=self.number + 1)}</uuid></secret>"
            yield Step("define", lambda: self.connection.secretDefineXML(xml), {"defined": True})
            return
        value = self.random.randbytes(32)
        yield from [Step("set value", lambda: self.lookup().setValue(value), {"value": value})] * 2
        yield Step("undefine", lambda: self.lookup().undefine(), self.absent)
