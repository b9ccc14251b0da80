<domain type='qemu'>
  <name>d</name>
  <uuid>00000000-0000-4000-8000-000000000001</uuid>
  <memory>65536</memory>
  <os><type arch='aarch64' machine='virt'>hvm</type></os>
  <devices>
    <disk><source file='/a'/><target dev='vda'/></disk>
    <controller type='usb'/>
    <interface type='user'><mac address='52:54:00:00:00:01'/><address type='virtio-mmio'/></interface>
    <console type='pty'/>
    <input type='keyboard'/>
    <graphics type='vnc'/>
  </devices>
</domain>
