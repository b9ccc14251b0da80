"""Block jobs on the first disk, and backups of both. Each plans an Operation, or None if it cannot be tried now."""

import contextlib
import time
import xml.etree.ElementTree as tree

import libvirt
from model import Fault

from . import images
from .guest import COPY
from .subject import MIRROR, JobFailed, JobLost, Operation

DISK = "sda"


@contextlib.contextmanager
def _following_job():
    try:
        yield
    except libvirt.libvirtError as error:
        raise JobLost(str(error)) from error


def _await(guest, done):
    deadline = time.monotonic() + guest.patience
    while not done():
        if time.monotonic() > deadline:
            raise Fault("the job neither ends nor gets ready")
        time.sleep(0.03)


def _live_disk(guest):
    return tree.fromstring(guest.domain.XMLDesc()).find(f"devices/disk/target[@dev='{DISK}']/..")


def _until_ready(guest, begin):
    def is_ready():
        if not guest.domain.blockJobInfo(DISK):
            raise JobFailed("the job ended before it was ready")
        return _live_disk(guest).find("mirror[@ready='yes']") is not None

    def act():
        begin()
        with _following_job():
            _await(guest, is_ready)

    return act


def _until_ended(guest, begin, length):
    """The job has worked if it leaves a chain of this length."""

    def act():
        begin()
        with _following_job():
            _await(guest, lambda: not guest.domain.blockJobInfo(DISK))
            chain = images.chain_of(_live_disk(guest))
            # The definition of a guest that has stopped says nothing of the job.
            guest.domain.blockJobInfo(DISK)
        if len(chain) != length:
            raise JobFailed("the job ended, and the chain is as before")

    return act


def begin_copy(guest):
    guest.products[COPY] = [guest.target(COPY)]
    xml = f"<disk><driver type='qcow2'/><source file='{guest.target(COPY)}'/></disk>"
    act = _until_ready(guest, lambda: guest.domain.blockCopy(DISK, xml))
    return Operation(act, {"job": "copy ready", f"file {COPY}": MIRROR})


def begin_active_commit(guest):
    def begin():
        guest.domain.blockCommit(DISK, None, None, 0, libvirt.VIR_DOMAIN_BLOCK_COMMIT_ACTIVE)

    return Operation(_until_ready(guest, begin), {"job": "active-commit ready"})


def pivot(guest):
    if "job" not in guest.facts:
        return None
    lowest = COPY if guest.facts["job"] == "copy ready" else f"{DISK}.0"

    def act():
        guest.domain.blockJobAbort(DISK, libvirt.VIR_DOMAIN_BLOCK_JOB_ABORT_PIVOT)

    return Operation(act, {"job": None, f"file {COPY}": None, f"chain {DISK}": (1, lowest)})


def end_job(guest):
    """Without a pivot, a ready copy is left as the disk was at that instant."""
    if "job" not in guest.facts:
        return None
    copy = guest.facts[f"disk {DISK}"] if guest.facts["job"] == "copy ready" else None
    return Operation(lambda: guest.domain.blockJobAbort(DISK), {"job": None, f"file {COPY}": copy})


def begin_slow_copy(guest):
    """At one byte a second, the copy never gets ready."""
    guest.products[COPY] = [guest.target(COPY)]
    xml = f"<disk><driver type='qcow2'/><source file='{guest.target(COPY)}'/></disk>"
    slowly = {libvirt.VIR_DOMAIN_BLOCK_COPY_BANDWIDTH: 1, libvirt.VIR_DOMAIN_BLOCK_COPY_BUF_SIZE: images.BLOCK}
    return Operation(lambda: guest.domain.blockCopy(DISK, xml, slowly), {"job": "running"})


def commit(guest):
    """Of the middle one of three images into the lowest. The emptied image is to be removed."""

    def begin():
        base, top = guest.layer(DISK, 0), guest.layer(DISK, 1)
        guest.domain.blockCommit(DISK, base, top, 0, libvirt.VIR_DOMAIN_BLOCK_COMMIT_DELETE)

    remaining = tuple(name for name in guest.facts["images"] if name != f"{DISK}.1")
    return Operation(_until_ended(guest, begin, 2), {f"chain {DISK}": (2, f"{DISK}.0"), "images": remaining})


def pull(guest):
    length, _ = guest.facts[f"chain {DISK}"]
    act = _until_ended(guest, lambda: guest.domain.blockPull(DISK), 1)
    return Operation(act, {f"chain {DISK}": (1, f"{DISK}.{length - 1}")})


def backup(guest):
    """The first is full. Each later one holds what changed since the last, and is restored on top of that."""
    number = sum(name.startswith(f"{DISK}.backup") for name in guest.named("file"))
    if number > 0 and guest.bitmaps_lost:
        return None
    checkpoints = guest.facts.get("checkpoints", ())
    checkpoint = f"checkpoint{len(checkpoints):03}"
    if number == 0:
        guest.bitmaps_lost = False
    guest.moments[f"backup{number}"] = {"checkpoint": checkpoint}
    since = f"<incremental>{guest.moments[f'backup{number - 1}']['checkpoint']}</incremental>" if number else ""
    files, disks = {}, ""
    for dev in guest.devices:
        name = f"{dev}.backup{number}"
        guest.products[name] = [guest.target(f"{dev}.backup{earlier}") for earlier in range(number, -1, -1)]
        files[f"file {name}"] = guest.facts[f"disk {dev}"]
        disks += f"<disk name='{dev}' type='file'><target file='{guest.target(name)}'/></disk>"

    def act():
        backup_xml = f"<domainbackup>{since}<disks>{disks}</disks></domainbackup>"
        guest.domain.backupBegin(backup_xml, f"<domaincheckpoint><name>{checkpoint}</name></domaincheckpoint>")
        with _following_job():
            _await(guest, lambda: guest.domain.jobInfo()[0] == libvirt.VIR_DOMAIN_JOB_NONE)
            ending = guest.domain.jobStats(libvirt.VIR_DOMAIN_JOB_STATS_COMPLETED)["type"]
        if ending != libvirt.VIR_DOMAIN_JOB_COMPLETED:
            raise JobFailed("the backup did not complete")

    return Operation(act, {"checkpoints": (*checkpoints, checkpoint), **files})


def delete_checkpoint(guest):
    oldest, *others = guest.facts["checkpoints"]
    changes = {"checkpoints": tuple(others) or None}
    return Operation(lambda: guest.domain.checkpointLookupByName(oldest).delete(), changes)
