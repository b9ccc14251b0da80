<interface type='bridge' name='br0'>
  <start mode='onboot'/>
  <mtu size='9000'/>
  <protocol family='ipv4'>
    <ip address='192.0.2.10' prefix='24'/>
    <route gateway='192.0.2.1'/>
  </protocol>
  <protocol family='ipv6'>
    <autoconf/>
    <dhcp peerdns='no'/>
    <ip address='2001:db8::10'/>
  </protocol>
  <bridge stp='on' delay='0.5'>
    <interface type='vlan' name='e2.7'>
      <vlan tag='7'>
        <interface name='e2'/>
      </vlan>
    </interface>
    <interface type='bond' name='bond0'>
      <bond mode='active-backup'>
        <miimon freq='100' downdelay='200' updelay='300' carrier='ioctl'/>
        <interface type='ethernet' name='e0'>
          <mac address='02:00:00:00:00:99'/>
        </interface>
        <interface type='ethernet' name='e1'/>
      </bond>
    </interface>
  </bridge>
</interface>
