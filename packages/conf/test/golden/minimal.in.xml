<domain type='qemu'>
  <devices>
    <console/>
    <graphics type='vnc'/>
    <interface type='user'><mac address='52:54:0:A:B:C'/></interface>
    <disk device='cdrom'><target dev='sdc' bus='sata'/></disk>
    <disk><source file='/images/b.img'/><target dev='vdb'/></disk>
    <disk><source file='/images/a.img'/><target dev='vda'/></disk>
    <input type='tablet'/>
  </devices>
  <os><type machine='MACHINE'>hvm</type></os>
  <memory unit='GB'>1</memory>
  <uuid>0123456789ABCDEF0123456789ABCDEF</uuid>
  <name>minimal</name>
</domain>
