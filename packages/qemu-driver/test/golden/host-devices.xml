<controller type='scsi' model='virtio-scsi'/>
<disk><source file='/a'/><target dev='sda' bus='scsi'/></disk>
<interface type='hostdev' managed='yes'>
  <mac address='52:54:00:00:00:01'/>
  <source><address type='pci' domain='0' bus='3' slot='16' function='1'/></source>
  <vlan><tag id='42'/></vlan>
  <boot order='2'/>
</interface>
<hostdev mode='subsystem' type='pci' managed='yes'>
  <driver name='vfio'/>
  <source><address domain='0' bus='21' slot='0' function='0'/></source>
  <rom bar='on' file='/roms/a,b.rom'/>
  <boot order='1'/>
</hostdev>
<hostdev type='pci'>
  <source><address bus='21' function='1'/></source>
  <address type='unassigned'/>
</hostdev>
<hostdev type='pci'>
  <source><address domain='0x10000' bus='1'/></source>
  <rom enabled='no'/>
</hostdev>
<hostdev type='usb'>
  <source guestReset='uninitialized'><vendor id='0x0781'/><product id='0x5567'/></source>
</hostdev>
<hostdev type='usb'>
  <source><address bus='0x1' device='20'/></source>
</hostdev>
<hostdev type='scsi'>
  <source><adapter name='scsi_host2'/><address bus='0' target='1' unit='4620693217682128896'/></source>
  <readonly/>
  <shareable/>
</hostdev>
