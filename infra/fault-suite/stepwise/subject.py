"""The model: the facts that were acknowledged about a guest or a pool, and their comparison with what is there."""

import dataclasses
import os
import shutil
import time
from collections.abc import Callable

import libvirt
from model import ANY, Fault

# The fact that lists files, owners and locks that nothing needs. Its only right value is none.
LEFTOVERS = "leftovers"
# In place of a file's content: a ready copy, which has its name and follows the disk until its job ends.
MIRROR = "mirror"


class JobFailed(Exception):
    """A job was begun, and has ended without its result."""


class JobLost(Exception):
    """A job was begun, and its guest has gone before the client could learn how it ended."""


@dataclasses.dataclass
class Operation:
    act: Callable[[], object]
    # The facts that hold once `act` has returned. None removes a fact.
    changes: dict
    # Whether it starts a QEMU, which may then run although an earlier one was ended.
    launches: bool = False
    # Whether recovery starts the guest when it finishes the operation, also after a power cut.
    recovery_launches: bool = False
    # The documented ways in which it can fail and still leave changes.
    half_done: tuple[dict, ...] = ()
    # The same, but only for a call that answers with an error, and not for one that is cut short.
    after_error: tuple[dict, ...] = ()


def changed(facts, changes):
    return {key: value for key, value in {**facts, **changes}.items() if value is not None}


def differences(expected, seen):
    keys = sorted(key for key in {*expected, *seen} if expected.get(key) not in (ANY, seen.get(key)))
    return [f"{key} is {seen.get(key)}, not {expected.get(key)}" for key in keys]


class Subject:
    """What the operations of a scenario work on. A subclass says how to see it."""

    def __init__(self, machine, random, patience):
        self.machine = machine
        self.random = random
        self.patience = patience
        self.facts = {}
        self._connection = None

    def observe(self):
        """The facts as they are."""
        raise NotImplementedError

    def whole_files(self):
        """The facts about files that must be whole at every instant. It needs no service."""
        raise NotImplementedError

    def write(self):
        """Changes the known data, so that a step which is carried out late or twice shows."""
        raise NotImplementedError

    def barrier(self):
        """Returns when the service has done the work that it has in hand."""

    def provoke(self):
        """Makes a call that changes nothing, but has the service finish what it thinks is half done."""

    def stopped(self, facts, gently=False):
        """The facts that follow from these when QEMU ends, at once or with time to finish a ready copy."""
        return facts

    def qemu_pids(self):
        return []

    def note_crash(self):
        """QEMU was given no time to write out what it had in memory."""

    @property
    def connection(self):
        if not self._connection:
            self._connection = libvirt.open(self.machine.uri("qemu"))
        return self._connection

    def disconnect(self):
        self._connection = None

    def do(self, plan):
        """Runs an operation without a fault."""
        operation = plan(self)
        name = plan.__qualname__.partition(".")[0]
        self.machine.note(f"{name}, without a fault")
        try:
            operation.act()
        except (libvirt.libvirtError, JobFailed, JobLost) as error:
            raise Fault(f"{name} fails without a fault: {error}") from error
        self.expect([changed(self.facts, operation.changes)], f"after {name}")

    def check(self, when):
        self.expect([self.facts], when)

    def expect(self, outcomes, when, tidy=True):
        """Waits until one of the outcomes holds, takes it as the facts, and returns its index."""
        deadline = time.monotonic() + self.patience
        pause = 0.02
        while True:
            try:
                self.barrier()
                seen = self.observe()
                if not tidy:
                    seen.pop(LEFTOVERS, None)
                complaints = [differences(outcome, seen) for outcome in outcomes]
            except libvirt.libvirtError as error:
                self.disconnect()
                complaints = [[f"it cannot be read: {error}"]]
            if [] in complaints:
                self.facts = seen
                return complaints.index([])
            if time.monotonic() > deadline:
                raise Fault(f"{when}, {'; '.join(min(complaints, key=len))}")
            time.sleep(pause)
            pause = min(pause * 2, 1)

    def files(self):
        """Every file in the folders of disks and of targets."""
        folders = (self.machine.disks, self.machine.targets)
        return {f"{folder}/{name}" for folder in folders for name in os.listdir(folder) if name != "lost+found"}

    def remove_files(self):
        for path in self.files():
            if os.path.isdir(path):
                shutil.rmtree(path)
            else:
                os.unlink(path)
        self.sync_files()

    def sync_files(self):
        """For the files that the suite itself makes or removes."""
        for folder in (self.machine.disks, self.machine.targets):
            descriptor = os.open(folder, os.O_RDONLY)
            os.fsync(descriptor)
            os.close(descriptor)
