"""Operations that start, stop, save and plug. Each takes the guest, and plans an Operation from its facts."""

import libvirt
from guests import CONFIG, LIVE

from .guest import SPARE_DISK, STOPPED
from .subject import Operation

SAVE_FILE = "saved"
MANAGED_SAVE = "managed save"


def _resumed(guest, name):
    moment = guest.moments[name]
    return {"state": moment["state"], "memory": moment["memory"]}


def start(guest):
    booted = {"state": "running", "memory": 0}
    changes = _resumed(guest, MANAGED_SAVE) if MANAGED_SAVE in guest.facts else booted
    return Operation(lambda: guest.domain.create(), {**changes, MANAGED_SAVE: None}, launches=True)


def start_paused(guest):
    def act():
        guest.domain.createWithFlags(libvirt.VIR_DOMAIN_START_PAUSED)

    return Operation(act, {"state": "paused", "memory": 0}, launches=True)


def destroy(guest):
    return Operation(lambda: guest.domain.destroy(), STOPPED)


def managed_save(guest):
    guest.moments[MANAGED_SAVE] = dict(guest.facts)
    return Operation(lambda: guest.domain.managedSave(), {**STOPPED, MANAGED_SAVE: 1})


def save(guest):
    guest.moments[SAVE_FILE] = dict(guest.facts)
    guest.products[SAVE_FILE] = None
    return Operation(
        lambda: guest.domain.save(guest.target(SAVE_FILE)), {**STOPPED, f"file {SAVE_FILE}": "saved memory"}
    )


def restore(guest):
    def act():
        guest.connection.restore(guest.target(SAVE_FILE))

    return Operation(act, _resumed(guest, SAVE_FILE), launches=True)


def plug(guest):
    changes = {f"disk {SPARE_DISK}": guest.spare_content, f"chain {SPARE_DISK}": (1, f"{SPARE_DISK}.0")}
    return Operation(lambda: guest.domain.attachDeviceFlags(guest.disk_xml(SPARE_DISK), LIVE | CONFIG), changes)


def unplug(guest):
    changes = {f"disk {SPARE_DISK}": None, f"chain {SPARE_DISK}": None}
    return Operation(lambda: guest.domain.detachDeviceFlags(guest.disk_xml(SPARE_DISK), LIVE | CONFIG), changes)
