<domain type='qemu'>
  <name>d</name>
  <uuid>00000000-0000-4000-8000-000000000001</uuid>
  <memory>65536</memory>
  <os><type arch='s390x' machine='s390-ccw-virtio'>hvm</type></os>
  <devices>
    <disk><source file='/a'/><target dev='vda'/></disk>
    <disk><source file='/b'/><target dev='vdb'/><address type='pci'/></disk>
    <disk><source file='/c'/><target dev='sda'/></disk>
    <interface type='user'><mac address='52:54:00:00:00:01'/><address type='ccw' cssid='0xfe' ssid='0' devno='0'/></interface>
    <interface type='user'><mac address='52:54:00:00:00:02'/><address type='pci'><zpci uid='1'/></address></interface>
    <console type='pty'/>
  </devices>
</domain>
