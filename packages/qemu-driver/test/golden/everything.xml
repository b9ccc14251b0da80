<domain type='qemu' xmlns:qemu='http://libvirt.org/schemas/domain/qemu/1.0'>
  <name>a,b é</name>
  <uuid>01234567-89ab-cdef-0123-456789abcdef</uuid>
  <memory dumpCore='on' unit='MB'>300</memory>
  <vcpu current='2'>4</vcpu>
  <os>
    <type machine='MACHINE'>hvm</type>
    <kernel>/boot/vmlinuz</kernel>
    <initrd>/boot/initrd</initrd>
    <cmdline>console=ttyS0,115200 quiet</cmdline>
    <boot dev='cdrom'/>
    <boot dev='hd'/>
    <boot dev='network'/>
    <bootmenu enable='yes' timeout='500'/>
    <bios useserial='yes' rebootTimeout='-1'/>
  </os>
  <features><acpi/><apic/><vmport state='off'/></features>
  <cpu mode='host-model'>
    <topology sockets='1' cores='2' threads='2'/>
    <feature policy='disable' name='lahf_lm'/>
  </cpu>
  <clock offset='variable' adjustment='-3600'>
    <timer name='rtc' tickpolicy='catchup' track='guest'/>
    <timer name='pit' tickpolicy='delay'/>
    <timer name='hpet' present='no'/>
    <timer name='kvmclock' present='no'/>
  </clock>
  <on_reboot>destroy</on_reboot>
  <pm><suspend-to-mem enabled='no'/><suspend-to-disk enabled='yes'/></pm>
  <devices>
    <disk type='file'>
      <driver type='qcow2' cache='none' io='native' discard='unmap' detect_zeroes='unmap'/>
      <source file='/images/top,1.qcow2'/>
      <backingStore type='block'><format type='raw'/><source dev='/dev/base'/><backingStore/></backingStore>
      <target dev='vda'/>
      <serial>one</serial>
      <alias name='ua-root'/>
    </disk>
    <disk device='cdrom'><source file='/images/cd.iso'/><target dev='sdb' bus='sata'/></disk>
    <disk device='cdrom'><target dev='sdc' bus='scsi'/></disk>
    <disk><source file='/images/stick'/><target dev='sdd' bus='usb' removable='on'/><shareable/></disk>
    <controller type='scsi' model='virtio-scsi'/>
    <controller type='usb' model='ich9-ehci1'/>
    <controller type='usb' model='ich9-uhci1'><master startport='0'/></controller>
    <interface type='user'>
      <mac address='52:54:00:00:00:01'/>
      <ip address='10.9.0.0' prefix='24'/>
      <model type='virtio'/>
      <rom enabled='no'/>
    </interface>
    <serial type='pty'><log file='/logs/serial'/></serial>
    <serial type='tcp'><source mode='bind' host='127.0.0.1' service='4000'/><protocol type='telnet'/></serial>
    <console type='pty'><target type='virtio'/></console>
    <channel type='unix'><target type='virtio' name='org.qemu.guest_agent.0'/></channel>
    <channel type='unix'><source path='/run/a,b'/><target type='virtio' name='out'/></channel>
    <input type='tablet'/>
    <input type='keyboard' bus='virtio'/>
    <graphics type='vnc' listen='::1' passwd='secret' keymap='de' sharePolicy='ignore'/>
    <video><model type='virtio'/></video>
    <video><model type='qxl' primary='yes'/></video>
    <memballoon model='virtio' autodeflate='on'/>
    <rng model='virtio'><rate bytes='64'/><backend model='random'>/dev/urandom</backend></rng>
    <panic/>
  </devices>
  <qemu:commandline><qemu:arg value='-no-fd-bootchk'/><qemu:env name='A' value='b c'/></qemu:commandline>
</domain>
