<filter name='all' chain='root'>
  <filterref filter='clean-traffic'/>
  <filterref filter='tagged'><parameter name='PORT' value='1'/><parameter name='TAG' value='7'/></filterref>
  <rule action='drop' direction='inout' priority='-900'>
    <mac match='no' srcmacaddr='52:54:0:0:0:0' srcmacmask='ff:ff:ff:0:0:0' protocolid='0x88cc'/>
  </rule>
  <rule action='drop' direction='out' priority='-850'>
    <stp type='0' flags='1' root-priority='1' root-priority-hi='9' root-address='1:2:3:4:5:6' root-address-mask='ff:ff:0:0:0:0'
         root-cost='5' sender-priority='2' sender-address='1:2:3:4:5:7' port='3' age='4' max-age='5' hello-time='6' forward-delay='7'/>
  </rule>
  <rule action='continue' direction='in'>
    <arp hwtype='1' protocoltype='0x800' opcode='Reply' arpsrcipaddr='10.0.0.0' arpsrcipmask='8' arpdstipaddr='$IP[1]' arpdstmacaddr='$MAC'/>
  </rule>
  <rule action='reject' direction='out' priority='-720'>
    <ip dstipaddr='$PEER[@1]' protocol='udp' dstportstart='$PORT[@1]' dscp='46' comment='$NOT_A_VARIABLE'/>
    <ip match='no' srcportstart='1000' srcportend='2000'/>
  </rule>
  <rule action='return' direction='in'><ipv6 srcipaddr='fe80::1' srcipmask='10' protocol='icmpv6' type='133' typeend='137' code='0' dscp='1'/></rule>
  <rule action='accept' direction='in'><tcp srcipfrom='10.0.0.1' srcipto='10.0.0.9' dstportstart='22' srcmacaddr='1:2:3:4:5:6'/></rule>
  <rule action='drop' direction='in' statematch='false'><tcp flags='SYN,ACK/SYN' state='NEW,INVALID'/></rule>
  <rule action='accept' direction='out'><icmp type='8' code='0'/></rule>
  <rule action='accept' direction='out' statematch='false'><udp-ipv6 dstipaddr='2001:db8::' dstipmask='32' dstportstart='53'/></rule>
  <rule action='accept' direction='inout'><esp/></rule>
  <rule action='drop' direction='inout' priority='1000'><all-ipv6/></rule>
</filter>
