"""Operations on snapshots. Each function here gives one that takes the guest, and plans an Operation."""

import libvirt
from model import ANY

from .guest import STOPPED
from .subject import Operation

DISK_ONLY = libvirt.VIR_DOMAIN_SNAPSHOT_CREATE_DISK_ONLY


def _snapshot(guest, name, kind, more_xml, flags):
    has_memory = guest.active and not flags & DISK_ONLY
    changes = {f"snapshot {name}": (kind, *(guest.facts[f"disk {dev}"] for dev in guest.devices)), "current": name}
    for dev in guest.devices if kind == "external" else ():
        length, lowest = guest.facts[f"chain {dev}"]
        changes[f"chain {dev}"] = (length + 1, lowest)
    moment = {**guest.facts, **changes, "parent": guest.facts.get("current")}
    guest.moments[name] = moment if has_memory else {**moment, **STOPPED}
    xml = f"<domainsnapshot><name>{name}</name>{more_xml}</domainsnapshot>"
    return Operation(lambda: guest.domain.snapshotCreateXML(xml, flags), changes)


def _overlays_xml(guest, name):
    disks = "".join(
        f"<disk name='{dev}' snapshot='external'><source file='{guest.layer(dev, name)}'/></disk>"
        for dev in guest.devices
    )
    return f"<disks>{disks}</disks>"


def internal(name):
    return lambda guest: _snapshot(guest, name, "internal", "", 0)


def disk_only(name):
    return lambda guest: _snapshot(guest, name, "external", _overlays_xml(guest, name), DISK_ONLY)


def with_memory(name, flags=0):
    def plan(guest):
        memory = f"<memory snapshot='external' file='{guest.target(name)}.memory'/>"
        return _snapshot(guest, name, "external", memory + _overlays_xml(guest, name), flags)

    return plan


def revert(name):
    def plan(guest):
        moment = guest.moments[name]
        changes = {"current": name, "state": moment["state"], "memory": moment["memory"]}
        for dev in guest.devices:
            changes[f"disk {dev}"] = moment[f"disk {dev}"]
            # A delete shortens the chain, and a revert may move it to a copy of its image.
            changes[f"chain {dev}"] = moment[f"chain {dev}"] if len(guest.moments) == 1 else ANY

        def act():
            guest.domain.revertToSnapshot(guest.domain.snapshotLookupByName(name))

        # A guest that a failed revert has stopped is booted again, from its disks as they were.
        rebooted = ({"memory": 0},) if guest.active else ()
        launches = moment["state"] != "off" or guest.active
        return Operation(act, changes, launches, recovery_launches=True, after_error=rebooted)

    return plan


def delete(name, merges=False):
    """With `merges`, each disk's chain must get shorter by one."""

    def plan(guest):
        changes = {f"snapshot {name}": None}
        if guest.facts.get("current") == name:
            parent = guest.moments[name]["parent"]
            changes["current"] = parent if f"snapshot {parent}" in guest.facts else None
        for dev in guest.devices:
            length, lowest = guest.facts[f"chain {dev}"]
            changes[f"chain {dev}"] = (length - 1, lowest) if merges else ANY
        return Operation(lambda: guest.domain.snapshotLookupByName(name).delete(), changes)

    return plan
