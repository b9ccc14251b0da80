"""Kills services at random points of a mixed workload. docs/reliability.md says what is checked."""
import argparse
import collections
import os
import random
import signal
import sys
import tempfile
import time

import libvirt
from footprint import await_footprint, read, remove_cgroups, settled_footprint
from guests import SHARED_NETWORK, Container, Guest
from model import PATIENCE, Fault
from resources import Network, Pool, Secret
from services import FEW_PROCESSES, PROCESSES, Host

KINDS = [Guest, Guest, Container, Network, Pool, Secret]
# A client whose call is lost waits 10 s for it, so a long run needs more of them to keep the services busy.
KILLS_FOR_EACH_SET, MOST_SETS = 40, 3
STEPS_FOR_EACH_KILL = 3
KILLS_BETWEEN_AUDITS = 250


class Run:
    def __init__(self, host, seed, kills):
        self.host, self.random, self.wanted = host, random.Random(seed), kills
        sets = min(kills // KILLS_FOR_EACH_SET, MOST_SETS)
        kinds = KINDS * sets or dict.fromkeys(KINDS)
        self.clients = [kind(host, number, random.Random(f"{seed} {number}")) for number, kind in enumerate(kinds)]
        self.killed, self.victims = collections.Counter(), []
        self.choosing = random.Random(f"{seed} clients")

    def require_no_fault(self):
        faults = [client.fault for client in self.clients if client.fault]
        if faults:
            raise Fault("\n".join(faults))

    def all_clients(self, work):
        for client in self.clients:
            client.idle.wait()
            self.require_no_fault()
            client.order(getattr(client, work))
        for client in self.clients:
            client.idle.wait()
        self.require_no_fault()

    def kill(self, victim):
        self.host.kill(victim)
        self.killed[victim] += 1
        self.host.note(f"kill {self.killed.total()}: {victim}")

    def strike(self):
        """Sets some clients going, first those that use the next victim, and kills it a moment later."""
        self.victims = self.victims or self.random.sample(self.host.victims, len(self.host.victims))
        victim = self.victims.pop()
        self.host.await_ready_for(victim)
        while not (idle := [client for client in self.clients if client.idle.is_set()]):
            time.sleep(0.05)
        self.require_no_fault()
        self.choosing.shuffle(idle)
        chosen = sorted(idle, key=lambda client: set(victim.split()).isdisjoint(client.uses))[:STEPS_FOR_EACH_KILL]
        for client in chosen:
            client.order(client.advance)
        chosen[0].acting.wait(0.5)
        # Steps take from a millisecond to some tenths of a second, so each order of magnitude is as likely.
        time.sleep(10 ** self.random.uniform(-3, -0.4))
        self.kill(victim)
        if self.random.random() < 0.15 and self.killed.total() < self.wanted and self.killed.total() > len(self.host.victims):
            # Once more while it recovers, or another while it is away.
            time.sleep(self.random.uniform(0, 0.6))
            self.kill(self.random.choice([victim, self.random.choice(self.host.victims)]))

    def audit(self, before):
        """Checks every object and removes it. The host must then come to be as it was."""
        self.all_clients("close")
        await_footprint(self.host, before, PATIENCE / 3)
        self.host.await_ready()

    def run(self):
        connection = libvirt.open(self.host.uri("qemu"))
        connection.networkDefineXML(SHARED_NETWORK).create()
        # This waits for the QEMUs that are run to learn what they can do.
        connection.getCapabilities()
        connection.close()
        before = settled_footprint(self.host)
        began = time.monotonic()
        while self.killed.total() < self.wanted:
            self.all_clients("open")
            goal = self.killed.total() + KILLS_BETWEEN_AUDITS
            while self.killed.total() < min(goal, self.wanted):
                self.strike()
            self.audit(before)
            steps = sum(client.acknowledged.total() for client in self.clients)
            failures = sum(client.errors.total() for client in self.clients)
            print(f"{self.killed.total()} kills; {steps} steps acknowledged, "
                  f"{failures} tries failed; {time.monotonic() - began:.0f} s. Nothing is lost or left behind.", flush=True)

    def cut_short(self):
        """There are no more kills, and the audit follows."""
        self.wanted = 0

    def describe(self):
        print("Kills:", ", ".join(f"{victim} {count}" for victim, count in sorted(self.killed.items())))
        for kind in dict.fromkeys(KINDS):
            done = sum((client.acknowledged for client in self.clients if type(client) is kind), collections.Counter())
            print(f"{kind.__name__}:", ", ".join(f"{name} {count}" for name, count in sorted(done.items())))


def main():
    parser = argparse.ArgumentParser(prog="infra/faults", description=__doc__)
    parser.add_argument("kills", type=int, nargs="?", default=1000)
    parser.add_argument("--brief", action="store_true", help="run the services in fewer processes, and kill each once")
    parser.add_argument("--seed", type=int, default=os.environ.get("SEED", "1"))
    parser.add_argument("--log", metavar="FILE", help="keep the services' log, with each kill and step")
    parser.add_argument("--cache", metavar="DIR", help="a cache folder to begin with, so that QEMU is not probed")
    options = parser.parse_args()
    if options.kills < 1:
        parser.error("kills must be at least 1")
    if "isolate" not in read("/proc/1/cmdline"):
        parser.error("this needs the namespaces of infra/isolate, to tell its processes and links from the host's")
    libvirt.registerErrorHandler(lambda *_: None, None)
    folder = tempfile.mkdtemp()
    os.chmod(folder, 0o755)
    host = Host(folder, options.log or f"{folder}/services.log", FEW_PROCESSES if options.brief else PROCESSES)
    run = Run(host, options.seed, len(host.victims) if options.brief else options.kills)
    signal.signal(signal.SIGTERM, lambda *_: run.cut_short())
    print(f"Seed {options.seed}", flush=True)
    try:
        host.start(options.cache)
        run.run()
    except Fault as fault:
        last = "".join(read(host.log.name).splitlines(keepends=True)[-30:])
        sys.exit(f"The log ends:\n{last}\nFault after {run.killed.total()} kills:\n{fault}")
    finally:
        run.describe()
        host.stop()
        remove_cgroups(host)


main()
