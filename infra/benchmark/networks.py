"""Work on networks. Each function takes the connections to libvirtd and virtbus, and returns a time for each."""
import itertools

import libvirt
from domains import disk_xml, guest_xml, starter
from measure import medians, timed

numbers = itertools.count(1)
FILTER = "<filterref filter='clean-traffic'><parameter name='IP' value='10.0.0.9'/></filterref>"


def nat_network(connection):
    n = next(numbers)
    return connection.networkDefineXML(f"""<network><name>bench{n}</name><forward mode='nat'/><bridge name='bench{n}'/>
      <ip address='10.{n}.0.1' prefix='24'><dhcp><range start='10.{n}.0.2' end='10.{n}.0.254'/></dhcp></ip></network>""")


def interface_xml(network, more):
    return f"<interface type='network'><source network='{network.name()}'/><model type='virtio'/>{more}</interface>"


def guest_on_new_network(connection, more):
    network = nat_network(connection)
    network.create()
    return network, connection.defineXML(guest_xml(disk_xml() + interface_xml(network, more)))


def start_network(connections):
    def sample(network):
        seconds = timed(network.create)
        network.destroy()
        return seconds

    return medians([lambda network=nat_network(connection): sample(network) for connection in connections], 15)


def start_guest(more):
    return lambda connections: medians([starter(guest_on_new_network(one, more)[1]) for one in connections], 10)


def hundredth_port(connections):
    """Here both sides are virtbus: a filtered guest starts alone, and beside 99 other filtered ports."""
    network, guest = guest_on_new_network(connections[1], FILTER)
    crowd = [connections[1].defineXML(guest_xml(interface_xml(network, FILTER) * 11)) for _ in range(9)]

    def first():
        return medians([starter(guest)], 15)[0]

    before = first()
    for other in crowd:
        other.createWithFlags(libvirt.VIR_DOMAIN_START_PAUSED)
    hundredth = medians([starter(guest)], 30)[0]
    for other in crowd:
        other.destroy()
    return (before + first()) / 2, hundredth


WORK = {
    "Start a NAT network": start_network,
    "Start a paused guest with a disk and a port on it": start_guest(""),
    "The same with clean-traffic": start_guest(FILTER),
    "The hundredth filtered port, against the first": hundredth_port,
}
