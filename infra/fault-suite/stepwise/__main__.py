"""Strikes each step of each operation on disks with a fault, and checks known data after each."""

import argparse
import collections
import fnmatch
import itertools
import os
import random
import re
import signal
import sys
import tempfile
import time

import libvirt
from footprint import read

from .faults import FAULTS
from .machine import Machine
from .scenarios import SCENARIOS
from .sweep import Sweep


def positive(text):
    if int(text) < 1:
        raise argparse.ArgumentTypeError("it must be at least 1")
    return int(text)


def parse_options():
    parser = argparse.ArgumentParser(prog="infra/faults steps", description=__doc__, epilog=" ".join(SCENARIOS))
    parser.add_argument("patterns", metavar="OPERATION", nargs="*", help="one of the names below, or a glob of them")
    parser.add_argument("--fault", action="append", choices=FAULTS, help="only this kind; it can be repeated")
    steps = parser.add_mutually_exclusive_group()
    steps.add_argument("--every", type=positive, default=1, metavar="N", help="strike only every Nth step")
    steps.add_argument("--step", type=positive, action="append", metavar="N", help="strike only this step")
    parser.add_argument(
        "--only", type=re.compile, default="", metavar="REGEX", help="count only steps like 'qmp|chown'"
    )
    parser.add_argument("--minutes", type=float, help="take the operations in random order, and begin none after this")
    parser.add_argument("--seed", type=int, default=os.environ.get("SEED", "1"))
    parser.add_argument("--patience", type=positive, default=60, metavar="SECONDS", help="how long recovery may take")
    parser.add_argument("--log", metavar="FILE", help="keep the services' log, with the steps of each trial")
    parser.add_argument("--cache", metavar="DIR", help="a cache folder to begin with, so that QEMU is not probed")
    options = parser.parse_args()
    for pattern in options.patterns:
        if not fnmatch.filter(SCENARIOS, pattern):
            parser.error(f"no operation matches '{pattern}'; --help lists them")
    if "isolate" not in read("/proc/1/cmdline"):
        parser.error("this needs the namespaces of infra/isolate, since a power cut ends the processes that it sees")
    return options


def choose_sweeps(options):
    """Pairs of an operation's name and a fault's."""
    names = [name for name in SCENARIOS if any(fnmatch.fnmatch(name, one) for one in options.patterns or ["*"])]
    pairs = [
        (name, fault)
        for name in names
        for fault in options.fault or FAULTS
        if SCENARIOS[name].has_guest or not FAULTS[fault].needs_guest
    ]
    if options.minutes:
        random.Random(options.seed).shuffle(pairs)
    return pairs


def run(machine, options):
    """Returns how many promises were broken."""
    began = time.monotonic()
    trials = collections.Counter()
    broken = 0
    for name, fault in choose_sweeps(options):
        if options.minutes and time.monotonic() - began > options.minutes * 60:
            break
        machine.note(f"=== {name}, {fault}")
        chance = random.Random(f"{options.seed} {name} {fault}")
        numbers = options.step or itertools.count(chance.randint(1, options.every), options.every)
        count = 0
        for trial in Sweep(machine, SCENARIOS[name], FAULTS[fault], chance, options.patience).trials(numbers):
            count += trial.struck
            if trial.fault:
                broken += 1
                print(f"FAULT in {name} --fault {fault}, at {trial}: {trial.fault}", flush=True)
        trials[fault] += count
        print(f"{name}, {fault}: {count} faults", flush=True)
    kinds = ", ".join(f"{fault} {count}" for fault, count in trials.items())
    verdict = f"{broken} broke a promise." if broken else "Nothing is lost or left behind."
    print(f"{trials.total()} faults ({kinds}); {time.monotonic() - began:.0f} s. {verdict}")
    return broken


def main():
    options = parse_options()
    libvirt.registerErrorHandler(lambda *_: None, None)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("Stopped."))
    folder = tempfile.mkdtemp()
    os.chmod(folder, 0o755)
    machine = Machine(folder, options.log or f"{folder}/services.log", options.cache, options.only)
    print(f"Seed {options.seed}", flush=True)
    try:
        machine.install()
        sys.exit(1 if run(machine, options) else 0)
    finally:
        machine.power_off()


main()
