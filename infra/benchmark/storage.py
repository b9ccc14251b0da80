"""Work on storage. Each function takes the connections to libvirtd and virtbus, and returns a time for each."""
import os
import subprocess
import tempfile

from daemons import BOTH
from measure import medians, timed

TRANSFER_MIB = 1024


def new_pool(connection, files=0):
    folder = tempfile.mkdtemp()
    for number in range(files):
        with open(f"{folder}/{number}.img", "wb") as file:
            file.truncate(1 << 20)
    name = os.path.basename(folder)
    return connection.storagePoolCreateXML(f"<pool type='dir'><name>{name}</name><target><path>{folder}</path></target></pool>")


def transfer(command, *options):
    def sampler(connection, daemon, data):
        volume = new_pool(connection).createXML(f"<volume><name>v</name><capacity unit='M'>{TRANSFER_MIB}</capacity></volume>")

        def virsh(*args):
            subprocess.run(["virsh", "-q", "-c", daemon.uri, *args, *options], check=True)

        virsh("vol-upload", volume.path(), data)

        def sample():
            # libvirtd leaves an upload in the page cache, and whoever syncs next would wait for that too.
            os.sync()
            return timed(lambda: virsh(command, volume.path(), data if command == "vol-upload" else "/dev/null"))

        return sample

    def work(connections):
        with tempfile.NamedTemporaryFile() as data:
            data.writelines([os.urandom(1 << 20)] * TRANSFER_MIB)
            data.flush()
            os.fsync(data.fileno())
            return medians([sampler(*side, data.name) for side in zip(connections, BOTH)], 5)

    return work


def refresh(files):
    """virtbus reads a pool when it is listed, so the list is part of the work."""

    def sample(pool):
        return timed(lambda: (pool.refresh(), pool.listAllVolumes()))

    return lambda connections: medians([lambda pool=new_pool(one, files): sample(pool) for one in connections], 7)


WORK = {
    "Upload 1 GiB to a volume": transfer("vol-upload"),
    "Upload it as a sparse stream": transfer("vol-upload", "--sparse"),
    "Download 1 GiB from a volume": transfer("vol-download"),
    "Refresh and list a pool of 500 volumes": refresh(500),
    "Refresh and list a pool of 5,000 volumes": refresh(5000),
}
