"""Tries one operation with one kind of fault at its first step, at its second, and so on until it gets through."""

import contextlib
import dataclasses

import libvirt
from footprint import await_footprint
from model import ANY, Fault

from .faults import Destroy, Error
from .images import NO_BYTES
from .machine import DRIVERS
from .subject import MIRROR, JobFailed, JobLost, changed


@dataclasses.dataclass
class Trial:
    number: int
    # The step that was struck. None if the operation had fewer.
    step: str | None = None
    struck: bool = False
    error: str | None = None
    lost_job: bool = False
    fault: str | None = None

    def __str__(self):
        place = f"step {self.number} ({self.step})" if self.step else "no step"
        return f"{place}, {f'answered {self.error!r}' if self.error else 'acknowledged'}"


class Sweep:
    def __init__(self, machine, scenario, kind, random, patience):
        self.machine = machine
        self.scenario = scenario
        self.kind = kind
        self.random = random
        self.patience = patience
        self.subject = None

    def trials(self, numbers):
        """Yields each trial. One that changed nothing leaves its subject to the next, which thereby tries again."""
        for number in numbers:
            trial = Trial(number)
            with self._noting_fault(trial):
                self._try(trial)
            yield trial
            if trial.step is None:
                return
        if self.subject:
            yield self._retry()

    def _retry(self):
        trial = Trial(0)
        with self._noting_fault(trial):
            self.subject.do(self.scenario.operation)
            self._close()
        return trial

    @contextlib.contextmanager
    def _noting_fault(self, trial):
        """After a broken promise, the sweep goes on with a new host."""
        try:
            yield
        except (Fault, libvirt.libvirtError) as fault:
            trial.fault = self.machine.shorten(str(fault))
            self.machine.note(f"FAULT at {trial}: {trial.fault}")
            self.subject = None
            self.machine.install()

    def _open(self):
        self.subject = self.scenario.open(self.machine, self.random, self.patience)
        for plan in self.scenario.setup:
            self.subject.write()
            self.subject.do(plan)
        self.subject.write()

    def _close(self):
        self.scenario.close(self.subject)
        self.subject.remove_files()
        self.subject.disconnect()
        self.subject = None
        await_footprint(self.machine, self.machine.idle_footprint, self.patience)

    def _try(self, trial):
        if not self.subject:
            self._open()
        subject = self.subject
        before = subject.facts
        operation = self.scenario.operation(subject)
        fault = self.kind(self.machine, subject)
        self.machine.note(f"{self.kind.__name__} at step {trial.number}")
        self._act(trial, operation, fault)
        if trial.struck:
            fault.await_effect()
        after = changed(before, operation.changes)
        outcomes = _outcomes(trial, operation, fault, before, subject.stopped)
        if not fault.answered:
            _require_whole(subject.whole_files(), [before, after, *outcomes])
            subject.disconnect()
            fault.recover()
        outcome = outcomes[subject.expect(outcomes, "afterwards", tidy=False)]
        # It may refer to the connection, which must be closed before the descriptors are counted.
        del fault
        self._check_that_it_lasts(trial)

        done = not trial.error or (outcome in (after, subject.stopped(after)) and outcome != subject.stopped(before))
        if not done:
            self.scenario.revive(subject, before)
        if done or not self.scenario.operation(subject):
            self._close()

    def _act(self, trial, operation, fault):
        steps = []
        try:
            with self.machine.injector.armed(trial.number, fault) as steps:
                try:
                    operation.act()
                except (libvirt.libvirtError, JobFailed, JobLost) as error:
                    trial.lost_job = isinstance(error, JobLost)
                    trial.error = self.machine.shorten(str(error))
                # The service may go on after its answer.
                with contextlib.suppress(libvirt.libvirtError):
                    self.subject.barrier()
        finally:
            if len(steps) >= trial.number:
                trial.step = self.machine.shorten(steps[trial.number - 1])
            self.machine.note(f"{trial}; the steps were: {self.machine.shorten(', '.join(steps))}")
        trial.struck = trial.step is not None or fault.strikes_afterwards
        if trial.step:
            return
        if trial.error:
            raise Fault("it fails without a fault")
        if fault.strikes_afterwards:
            fault.strike(None)

    def _check_that_it_lasts(self, trial):
        """Neither a later call nor a later start of the service may change the outcome."""
        # This comes first because QEMU aborts at a write through its monitor, if a failed save has left the disks idle.
        self.subject.provoke()
        self.subject.write()
        # A write to the state folder that failed may leave a record that only the next start reads.
        if self.kind is Error and " root/lib/" in (trial.step or ""):
            self.machine.kill(DRIVERS)
            self.machine.await_ready()
            self.subject.disconnect()
        self.subject.provoke()
        self.subject.check("after later writes and calls")


def _outcomes(trial, operation, fault, before, stopped):
    """The facts that may hold after a trial."""
    after = changed(before, operation.changes)
    half_done = [changed(before, changes) for changes in operation.half_done]
    if not trial.error:
        outcomes = [after]
    elif fault.answered and not trial.lost_job:
        outcomes = [before, *half_done, *(changed(before, changes) for changes in operation.after_error)]
    else:
        outcomes = [before, after, *half_done]
    if not fault.ended_guest:
        return outcomes
    ended = [stopped(outcome) for outcome in outcomes]
    if operation.recovery_launches and trial.error and not fault.answered:
        return [*ended, after]
    if isinstance(fault, Destroy):
        ended += [stopped(outcome, gently=True) for outcome in outcomes]
    # The QEMU that was ended may have been the one before the operation's own.
    started_anew = [outcome for outcome in outcomes if outcome != before]
    return ended + started_anew if operation.launches and fault.answered else ended


def _require_whole(files, outcomes):
    for key, content in files.items():
        # A job takes its final name with an empty file, an instant before the rename.
        if content != NO_BYTES and not any(outcome.get(key) in (content, ANY, MIRROR) for outcome in outcomes):
            raise Fault(f"before any recovery, {key} is there under its final name, and holds {content}")
