"""Prints the benchmark's tables."""
import sys

import containers
import crowds
import daemons
import domains
import fleet
import networks
import storage
from measure import Mebibytes

wanted = [word.lower() for word in sys.argv[1:]]


def shown(figure):
    if isinstance(figure, Mebibytes):
        return f"{figure:.0f} MiB"
    return f"{float(f'{figure * 1000:.3g}'):,g} ms"


def table(headings, works, *arguments):
    chosen = [name for name in works if not wanted or any(word in name.lower() for word in wanted)]
    if chosen:
        print(f"| Work | {' | '.join(headings)} | Ratio |\n| --- | --- | --- | --- |")
    for name in chosen:
        first, second = works[name](*arguments)
        print(f"| {name} | {shown(first)} | {shown(second)} | {second / first:.2f} |", flush=True)
    if chosen:
        print()


connections = [daemon.start() for daemon in daemons.BOTH]
for connection in connections:
    connection.getCapabilities()
table(["libvirtd", "virtbus"], crowds.WORK, connections)
table(["1,000 domains", "10,000 domains"], crowds.GROWTH, connections)
crowds.disperse(connections)
table(["libvirtd", "virtbus"], {**domains.WORK, **networks.WORK, **containers.WORK, **storage.WORK}, connections)
table(["25 hosts, 2,500 domains", "100 hosts, 10,000 domains"], fleet.WORK)
