"""A pool whose volumes hold known data, and the operations on them."""

import os

import libvirt
from model import ANY

from . import images
from .subject import LEFTOVERS, Operation, Subject

FORMATS = {"raw": "raw", "clone": "qcow2", "second clone": "raw"}
SIZE = images.BLOCKS * images.BLOCK


class Pool(Subject):
    """Its facts are "file NAME", the content of a volume, and "blocks of NAME", its size as the pool lists it."""

    def __init__(self, machine, random, patience):
        super().__init__(machine, random, patience)
        self.folder = f"{machine.disks}/pool"
        os.mkdir(self.folder)
        self.sync_files()
        xml = f"<pool type='dir'><name>pool</name><target><path>{self.folder}</path></target></pool>"
        pool = self.connection.storagePoolDefineXML(xml)
        pool.create()
        pool.setAutostart(1)

    @property
    def pool(self):
        return self.connection.storagePoolLookupByName("pool")

    def volume(self, name):
        return self.pool.storageVolLookupByName(name)

    def whole_files(self):
        facts = {}
        for name in set(FORMATS) & set(os.listdir(self.folder)):
            if FORMATS[name] == "qcow2":
                facts[f"file {name}"] = images.content_of([f"{self.folder}/{name}"])
            else:
                with open(f"{self.folder}/{name}", "rb") as file:
                    facts[f"file {name}"] = images.summarize(file.read())
        return facts

    def observe(self):
        facts = self.whole_files()
        for volume in self.pool.listAllVolumes():
            facts[f"blocks of {volume.name()}"] = volume.info()[1] // images.BLOCK
        if strays := set(os.listdir(self.folder)) - set(FORMATS):
            facts[LEFTOVERS] = tuple(sorted(strays))
        return facts

    def write(self):
        for name, image_format in FORMATS.items():
            if f"file {name}" in self.facts:
                command, self.facts[f"file {name}"] = images.scribble(self.facts[f"file {name}"], self.random)
                images.write([f"{self.folder}/{name}"], command, image_format)


def _xml(name):
    return f"""<volume><name>{name}</name><capacity>{SIZE}</capacity>
      <target><format type='{FORMATS[name]}'/></target></volume>"""


def _holding(name, content):
    return {f"file {name}": content, f"blocks of {name}": content and len(content) // 2}


def create(pool):
    return Operation(lambda: pool.pool.createXML(_xml("raw")), _holding("raw", images.EMPTY))


def upload(pool):
    content = pool.random.randbytes(images.BLOCKS).hex()

    def act():
        data = images.expand(content)
        stream = pool.connection.newStream()
        pool.volume("raw").upload(stream, 0, len(data))
        for offset in range(0, len(data), images.BLOCK):
            stream.send(data[offset : offset + images.BLOCK])
        stream.finish()

    # An upload writes into the volume as it is, so one that fails may leave any part of it.
    return Operation(act, _holding("raw", content), half_done=({"file raw": ANY},))


def clone(source, name):
    def plan(pool):
        changes = _holding(name, pool.facts[f"file {source}"])
        return Operation(lambda: pool.pool.createXMLFrom(_xml(name), pool.volume(source)), changes)

    return plan


def grow(name):
    def plan(pool):
        def act():
            pool.volume(name).resize(images.BLOCK, libvirt.VIR_STORAGE_VOL_RESIZE_DELTA)

        return Operation(act, _holding(name, pool.facts[f"file {name}"] + "00"))

    return plan


def delete(name):
    return lambda pool: Operation(lambda: pool.volume(name).delete(), _holding(name, None))
