"""Prints the benchmark's table."""
import os
import sys

import containers
import domains
import libvirt
import networks
import storage

connections = [libvirt.open(os.environ[name]) for name in ("LIBVIRTD_URI", "VIRTBUS_URI")]
wanted = [word.lower() for word in sys.argv[1:]]


def milliseconds(seconds):
    return f"{float(f'{seconds * 1000:.3g}'):,g} ms"


print("| Work | libvirtd | virtbus | Ratio |\n| --- | --- | --- | --- |")
for name, work in {**domains.WORK, **networks.WORK, **containers.WORK, **storage.WORK}.items():
    if not wanted or any(word in name.lower() for word in wanted):
        theirs, ours = work(connections)
        print(f"| {name} | {milliseconds(theirs)} | {milliseconds(ours)} | {ours / theirs:.2f} |", flush=True)
