<network>
  <name>lan</name>
  <forward dev='eth0'><nat><address start='198.51.100.5' end='198.51.100.9'/><port start='2000' end='3000'/></nat></forward>
  <bridge name='virbr7'/>
  <mtu size='1400'/>
  <domain name='lan.test' localOnly='yes'/>
  <dns forwardPlainNames='no'>
    <forwarder addr='198.51.100.53'/>
    <forwarder domain='corp.test' addr='198.51.100.54'/>
    <txt name='note' value='say "hi" #1,\second&#10;dhcp-script=/bin/sh'/>
    <srv service='ldap' protocol='tcp' domain='lan.test' target='db' port='389' weight='5'/>
    <srv service='gone' protocol='udp'/>
    <host ip='10.1.0.200'><hostname>db</hostname><hostname>db.lan.test</hostname></host>
  </dns>
  <ip address='10.1.0.1' netmask='255.255.255.0' localPtr='yes'>
    <tftp root='/srv/a,b'/>
    <dhcp>
      <range start='10.1.0.10' end='10.1.0.19'><lease expiry='2' unit='hours'/></range>
      <host mac='52:54:00:00:00:50' name='fixed' ip='10.1.0.50'><lease expiry='0'/></host>
      <bootp file='pxe,1' server='10.1.0.2'/>
    </dhcp>
  </ip>
  <ip family='ipv6' address='2001:DB8:1:0::1' prefix='64' localPtr='yes'>
    <dhcp>
      <range start='2001:db8:1::10' end='2001:db8:1::19'/>
      <host id='0:3:0:1:52:54:0:0:0:50' ip='2001:db8:1::50'/>
    </dhcp>
  </ip>
  <ip family='ipv6' address='2001:db8:2::1' prefix='64'/>
  <route address='10.77.0.0' prefix='16' gateway='10.1.0.50' metric='7'/>
</network>
