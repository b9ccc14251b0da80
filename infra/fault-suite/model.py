"""What a client knows of the object that it alone changes: what was acknowledged, and what is in doubt."""
import collections
import queue
import threading
import time
import traceback

import libvirt

# How long a step may go on failing, or the host stay unsettled, in seconds.
PATIENCE = 120


class Fault(Exception):
    """A promise is broken."""


# `changes` are the facts that hold once `act` has returned.
Step = collections.namedtuple("Step", "name act changes")
# As a change: whatever is seen next, which must then stay. As a fact in doubt: anything.
ANY = object()


def found(lookup, *args):
    """None if there is no such object."""
    try:
        return lookup(*args)
    except libvirt.libvirtError as error:
        if error.get_error_code() in (libvirt.VIR_ERR_NO_DOMAIN, libvirt.VIR_ERR_NO_NETWORK, libvirt.VIR_ERR_NO_SECRET,
                                      libvirt.VIR_ERR_NO_STORAGE_POOL, libvirt.VIR_ERR_NO_NWFILTER):
            return None
        raise


class Client:
    """A thread with a connection and one object. A subclass says how to see the object, and what can be done to it."""

    driver = "qemu"
    # The services that its steps keep busy, apart from the bus and the gateway.
    uses = ()
    # The facts of an object that does not exist.
    absent = {}
    # The steps that bring it into use, and those that remove it, each in order.
    opening = closing = ()

    def __init__(self, host, number, random):
        self.host, self.number, self.random = host, number, random
        self.name = f"{type(self).__name__.lower()}{number}"
        self.facts = dict(self.absent)
        self.acknowledged, self.errors = collections.Counter(), collections.Counter()
        self.fault = self._connection = None
        self.idle, self.acting = threading.Event(), threading.Event()
        self.idle.set()
        self._orders = queue.Queue()
        threading.Thread(target=self._work, daemon=True).start()

    def observe(self):
        """The facts as they are."""
        raise NotImplementedError

    def steps(self):
        """The steps that the facts allow."""
        raise NotImplementedError

    def barrier(self):
        """A call that changes nothing, and is answered after the calls that the service still has in hand."""

    @property
    def connection(self):
        self._connection = self._connection or libvirt.open(self.host.uri(self.driver))
        return self._connection

    def disconnect(self):
        self._connection = None

    def order(self, work):
        self.idle.clear()
        self.acting.clear()
        self._orders.put(work)

    def check(self):
        deadline = time.monotonic() + PATIENCE
        while not self._fits(seen := self._insist(self.observe), {}):
            if not self.lags(seen) or time.monotonic() > deadline:
                raise Fault(f"acknowledged {self.facts}, but found {seen}")
            time.sleep(0.3)
        self.facts = seen

    def advance(self):
        self.check()
        self._take(self.random.choice(list(self.steps())), may_give_up=True)

    def open(self):
        self._follow(self.opening)

    def close(self):
        self._follow(self.closing)
        if self.facts != self.absent:
            raise Fault(f"{self.facts} is left")
        self.disconnect()

    def _follow(self, names):
        self.check()
        for name in names:
            step = next((step for step in self.steps() if step.name == name), None)
            if step:
                self._take(step, may_give_up=False)

    def _take(self, step, may_give_up):
        """A step that fails must have happened or not, and must work when it is tried again."""
        deadline = time.monotonic() + PATIENCE
        before = self.facts
        while True:
            try:
                self.acting.set()
                step.act()
            except libvirt.libvirtError as error:
                self._note(step.name, error)
                if time.monotonic() > deadline:
                    raise Fault(f"{step.name} goes on failing: {error}") from error
            else:
                self.host.note(f"{self.name} {step.name}: acknowledged")
                self.acknowledged[step.name] += 1
                self.facts = {**before, **step.changes}
                return self.check()
            self.facts = self._resolve(step)
            settled = {key: value for key, value in step.changes.items() if value is not ANY}
            if self.facts != before and settled.items() <= self.facts.items():
                return
            # To try again at once would hide what the failure has left behind.
            if may_give_up and self.facts == before and self._answered and self.random.random() < 0.5:
                return
            time.sleep(0.2)

    def _resolve(self, step):
        deadline = time.monotonic() + PATIENCE / 2
        while True:
            self._insist(self.barrier)
            seen = self._insist(self.observe)
            if self._fits(seen, step.changes) and self.whole(seen, step):
                return seen
            if time.monotonic() > deadline:
                raise Fault(f"{step.name} failed on {self.facts}, and left {seen}")
            time.sleep(0.3)

    def whole(self, seen, step):
        """Whether a step has happened altogether, or not at all."""
        return seen == self.facts or all(value is ANY or seen[key] == value for key, value in step.changes.items())

    def _fits(self, seen, doubts):
        return all(self.facts[key] is ANY or value == self.facts[key] or (key in doubts and doubts[key] in (ANY, value))
                   or self.torn(key, doubts) for key, value in seen.items())

    def lags(self, seen):
        """Whether this may yet come to be what was acknowledged."""
        return False

    def torn(self, key, doubts):
        """Whether a step in doubt may leave this fact as neither the old nor the new."""
        return False

    def _insist(self, read):
        deadline = time.monotonic() + PATIENCE
        while True:
            try:
                return read()
            except libvirt.libvirtError as error:
                if time.monotonic() > deadline:
                    raise Fault(f"{read.__name__} goes on failing: {error}") from error
                self._drop_if_dead()
                time.sleep(0.2)

    def _note(self, name, error):
        self.host.note(f"{self.name} {name} failed: {error}")
        self.errors[name] += 1
        self._drop_if_dead()
        self._answered = self._connection is not None and error.get_error_code() != libvirt.VIR_ERR_OPERATION_TIMEOUT

    def _drop_if_dead(self):
        if self._connection and not self._connection.isAlive():
            self.disconnect()

    def _work(self):
        while True:
            work = self._orders.get()
            try:
                work()
            except Exception as error:
                self.fault = f"{self.name}: {error if isinstance(error, Fault) else traceback.format_exc()}"
            self.acting.set()
            self.idle.set()
