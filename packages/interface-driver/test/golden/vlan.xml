<interface type='vlan' name='office'>
  <protocol family='ipv4'>
    <dhcp/>
    <route gateway='198.51.100.1'/>
  </protocol>
  <vlan tag='42'>
    <interface name='e2'/>
  </vlan>
</interface>
