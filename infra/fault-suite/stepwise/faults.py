"""The kinds of fault. One object serves one trial: it strikes while a step is held up, and then ends the fault."""

import contextlib
import os
import signal
import threading

import libvirt

from .injection import FAIL, GO


class FaultKind:
    # Whether the client hears how its call ended. An error must then mean that nothing has changed.
    answered = True
    needs_guest = False
    # Whether it is also tried just after the call has been acknowledged.
    strikes_afterwards = False

    def __init__(self, machine, subject):
        self.machine = machine
        self.subject = subject
        self.ended_guest = False

    def can_strike(self, step):
        return True

    def strike(self, pid):
        """`pid` is the process whose step is held up."""
        raise NotImplementedError

    def await_effect(self):
        """Afterwards the files can be read, but no service that died has come back."""

    def recover(self):
        pass


class Error(FaultKind):
    """A system call fails with EIO, qemu-img exits with 1, or QEMU refuses a command."""

    def can_strike(self, step):
        # QEMU refuses no query. It leaves one unanswered when it dies, which QemuDeath covers.
        return not step.startswith(("qmp query-", "qmp qom-"))

    def strike(self, pid):
        return FAIL


class Kill(FaultKind):
    """The service that takes the step gets SIGKILL. A qemu-img that it has started runs on."""

    answered = False
    strikes_afterwards = True

    def strike(self, pid):
        self.machine.services[self.machine.service_of(pid)].kill()
        return GO

    def recover(self):
        self.machine.restart_dead_services()


class PowerCut(FaultKind):
    answered = False
    strikes_afterwards = True

    def strike(self, pid):
        self.machine.kill_everything()
        self.ended_guest = True
        self.subject.note_crash()
        return GO

    def await_effect(self):
        self.machine.power_off()
        self.machine.mount()

    def recover(self):
        self.machine.boot()


class QemuDeath(FaultKind):
    needs_guest = True

    def strike(self, pid):
        for qemu in self.subject.qemu_pids():
            with contextlib.suppress(ProcessLookupError):
                os.kill(qemu, signal.SIGKILL)
                self.ended_guest = True
                self.subject.note_crash()
        return GO


class Destroy(FaultKind):
    """Another thread of the client destroys the guest."""

    needs_guest = True
    # The step may hold up the service's main thread, or the destroy may have to wait for it.
    HEAD_START_SECONDS = 0.3

    def __init__(self, *args):
        super().__init__(*args)
        self._domain = self.subject.domain
        self._client = None

    def strike(self, pid):
        self._client = threading.Thread(target=self._destroy, daemon=True)
        self._client.start()
        self._client.join(self.HEAD_START_SECONDS)
        return GO

    def await_effect(self):
        self._client.join()

    def _destroy(self):
        # It is refused if the guest is not running at that instant.
        with contextlib.suppress(libvirt.libvirtError):
            self._domain.destroy()
            self.ended_guest = True


FAULTS = {"error": Error, "kill": Kill, "power": PowerCut, "qemu": QemuDeath, "destroy": Destroy}
