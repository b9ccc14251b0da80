"""Work on containers. Each function takes the connections to libvirtd and virtbus, and returns a time for each."""
import os
import time
import uuid

import libvirt
from daemons import BOTH
from measure import medians, timed
from networks import nat_network

ROOT = os.path.abspath(".cache/guest/container")
# Longer than virtbus keeps a supervisor that has no container.
IDLE_SECONDS = 11


def start_container(rounds, pause):
    def sampler(connection, daemon):
        network = nat_network(connection)
        network.create()
        lxc = libvirt.open(daemon.uri.replace("qemu:", "lxc:", 1))
        container = lxc.defineXML(f"""<domain type='lxc'><name>{uuid.uuid4()}</name><memory unit='MiB'>64</memory>
          <os><type>exe</type><init>/bin/sleep</init><initarg>1000</initarg></os>
          <devices><filesystem><source dir='{ROOT}'/><target dir='/'/></filesystem><console type='pty'/>
            <interface type='network'><source network='{network.name()}'/></interface></devices></domain>""")

        def sample():
            time.sleep(pause)
            seconds = timed(container.create)
            container.destroy()
            return seconds

        return sample

    return lambda connections: medians([sampler(*side) for side in zip(connections, BOTH)], rounds)


WORK = {
    "Start a container with an interface": start_container(20, 0.1),
    "The same, as the host's only container in 10 s": start_container(3, IDLE_SECONDS),
}
