<domain type='qemu'>
  <name>d</name>
  <uuid>00000000-0000-4000-8000-000000000001</uuid>
  <memory>65536</memory>
  <os><type arch='x86_64' machine='q35'>hvm</type></os>
  <devices>
    <controller type='pci' model='pcie-expander-bus'/>
    <controller type='pci' model='pcie-root-port'><address type='pci' bus='1' slot='1'/></controller>
    <controller type='pci' model='pcie-switch-upstream-port'/>
    <controller type='pci' model='pcie-switch-downstream-port'/>
    <controller type='pci' model='pcie-expander-bus'/>
    <controller type='usb' model='qemu-xhci' ports='2'/>
    <input type='tablet'/>
    <input type='mouse' bus='usb'/>
    <input type='keyboard' bus='usb'/>
    <shmem name='a'><model type='ivshmem-plain'/><size unit='K'>2048</size></shmem>
    <iommu model='virtio'/>
  </devices>
</domain>
