"""Every operation that is tried with faults, with the operations that lead up to it."""

import dataclasses
from collections.abc import Callable

import libvirt

from . import job_operations as jobs
from . import run_operations as runs
from . import snapshot_operations as snapshots
from . import volumes
from .guest import Guest


@dataclasses.dataclass
class Scenario:
    """Begins with a stopped guest whose disks are chains of `layers` images."""

    setup: list[Callable]
    operation: Callable
    layers: int = 1
    has_guest = True

    def open(self, *context):
        return Guest(*context, self.layers)

    def revive(self, guest, before):
        """Starts a guest that the fault has ended, so that the operation can be tried again."""
        if before["state"] != "off" and not guest.active:
            guest.do(runs.start if before["state"] == "running" else runs.start_paused)

    def close(self, guest):
        """Uses all that was made: only a restore shows that saved memory or a checkpoint is whole."""
        if "job" in guest.facts:
            guest.do(jobs.end_job)
        if f"file {runs.SAVE_FILE}" in guest.facts and not guest.active:
            guest.do(runs.restore)
        if not guest.active:
            guest.do(runs.start if runs.MANAGED_SAVE in guest.facts else runs.start_paused)
        guest.write()
        if "checkpoints" in guest.facts and jobs.backup(guest):
            guest.do(jobs.backup)
        while "checkpoints" in guest.facts:
            guest.do(jobs.delete_checkpoint)
        names = guest.named("snapshot")
        for name in names:
            guest.do(snapshots.revert(name))
            guest.write()
        for name in reversed(names):
            guest.do(snapshots.delete(name))
        if guest.active:
            guest.do(runs.destroy)
        guest.domain.undefine()


class VolumeScenario(Scenario):
    """Begins with an empty pool."""

    has_guest = False

    def open(self, *context):
        return volumes.Pool(*context)

    def revive(self, pool, before):
        pass

    def close(self, pool):
        for name in volumes.FORMATS:
            if f"file {name}" in pool.facts:
                pool.do(volumes.delete(name))
        pool.pool.destroy()
        pool.pool.undefine()


class VolumeDeleteScenario(VolumeScenario):
    def close(self, pool):
        """The record of a deleted volume's format may stay until its name is used again, and must then do no harm."""
        pool.do(volumes.create)
        super().close(pool)


def _snapshot_scenarios():
    starts = {"stopped": [], "paused": [runs.start_paused], "running": [runs.start]}
    kinds = {"internal": snapshots.internal, "disk-only": snapshots.disk_only, "memory": snapshots.with_memory}
    for kind, create in kinds.items():
        for state, start in starts.items():
            if (kind, state) == ("memory", "stopped"):
                continue
            taken = [*start, create("first")]
            yield f"{kind}-create-{state}", Scenario(start, create("first"))
            yield f"{kind}-revert-{state}", Scenario(taken, snapshots.revert("first"))
            yield f"{kind}-delete-{state}", Scenario(taken, snapshots.delete("first", merges=kind != "internal"))

    live = snapshots.with_memory("first", libvirt.VIR_DOMAIN_SNAPSHOT_CREATE_LIVE)
    yield "memory-create-live", Scenario([runs.start], live)
    # The image that the revert overwrites must first be copied for the later snapshot.
    mixed = [snapshots.internal("first"), snapshots.disk_only("second")]
    yield "mixed-revert-stopped", Scenario(mixed, snapshots.revert("first"))
    two = [snapshots.disk_only("first"), snapshots.disk_only("second")]
    yield "older-revert-stopped", Scenario(two, snapshots.revert("first"))
    yield "older-delete-stopped", Scenario(two, snapshots.delete("first", merges=True))
    yield "older-delete-paused", Scenario([*two, runs.start_paused], snapshots.delete("first", merges=True))


_RAW = [volumes.create, volumes.upload]
_CLONED = [*_RAW, volumes.clone("raw", "clone")]

SCENARIOS = {
    **dict(_snapshot_scenarios()),
    "copy-begin": Scenario([runs.start_paused], jobs.begin_copy),
    "copy-pivot": Scenario([runs.start, jobs.begin_copy], jobs.pivot),
    "copy-finish": Scenario([runs.start_paused, jobs.begin_copy], jobs.end_job),
    "copy-abort": Scenario([runs.start_paused, jobs.begin_slow_copy], jobs.end_job),
    "commit-inactive": Scenario([runs.start], jobs.commit, layers=3),
    "commit-active-begin": Scenario([runs.start_paused], jobs.begin_active_commit, layers=2),
    "commit-active-pivot": Scenario([runs.start, jobs.begin_active_commit], jobs.pivot, layers=2),
    "commit-active-abort": Scenario([runs.start_paused, jobs.begin_active_commit], jobs.end_job, layers=2),
    "pull": Scenario([runs.start], jobs.pull, layers=3),
    "backup-full": Scenario([runs.start_paused], jobs.backup),
    "backup-incremental": Scenario([runs.start, jobs.backup], jobs.backup),
    "start": Scenario([], runs.start),
    "destroy": Scenario([runs.start_paused], runs.destroy),
    "save": Scenario([runs.start], runs.save),
    "restore": Scenario([runs.start, runs.save], runs.restore),
    "managed-save": Scenario([runs.start_paused], runs.managed_save),
    "managed-restore": Scenario([runs.start_paused, runs.managed_save], runs.start),
    "plug": Scenario([runs.start_paused], runs.plug),
    "unplug": Scenario([runs.start_paused, runs.plug], runs.unplug),
    "volume-create": VolumeScenario([], volumes.create),
    "volume-upload": VolumeScenario([volumes.create], volumes.upload),
    "volume-clone-to-qcow2": VolumeScenario(_RAW, volumes.clone("raw", "clone")),
    "volume-clone-to-raw": VolumeScenario(_CLONED, volumes.clone("clone", "second clone")),
    "volume-resize-raw": VolumeScenario(_RAW, volumes.grow("raw")),
    "volume-resize-qcow2": VolumeScenario(_CLONED, volumes.grow("clone")),
    "volume-delete": VolumeDeleteScenario(_RAW, volumes.delete("raw")),
}
