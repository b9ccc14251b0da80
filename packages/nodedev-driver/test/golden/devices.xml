<device>
  <name>computer</name>
  <capability type='system'>
    <product>Server</product>
    <hardware>
      <vendor>Maker</vendor>
      <uuid>00000000-0000-0000-0000-000000000000</uuid>
    </hardware>
    <firmware>
      <release_date>01/02/2030</release_date>
    </firmware>
  </capability>
</device>
<device>
  <name>pci_0000_00_1c_0</name>
  <path>/sys/devices/pci0000:00/0000:00:1c.0</path>
  <parent>computer</parent>
  <capability type='pci'>
    <class>0x060400</class>
    <domain>0</domain>
    <bus>0</bus>
    <slot>28</slot>
    <function>0</function>
    <product id='0xa110'/>
    <vendor id='0x8086'>Chips &amp; Co</vendor>
    <capability type='pci-bridge'/>
    <numa node='1'/>
    <pci-express>
      <link validity='cap' port='7' speed='8' width='4'/>
      <link validity='sta' speed='2.5' width='1'/>
    </pci-express>
  </capability>
</device>
<device>
  <name>pci_0000_01_00_0</name>
  <path>/sys/devices/pci0000:00/0000:00:1c.0/0000:01:00.0</path>
  <parent>pci_0000_00_1c_0</parent>
  <driver>
    <name>nvidia</name>
  </driver>
  <capability type='pci'>
    <class>0x030000</class>
    <domain>0</domain>
    <bus>1</bus>
    <slot>0</slot>
    <function>0</function>
    <product id='0x1521'/>
    <vendor id='0x10de'/>
    <capability type='mdev_types'>
      <type id='half'>
        <name>Half</name>
        <deviceAPI>vfio-pci</deviceAPI>
        <availableInstances>1</availableInstances>
      </type>
    </capability>
  </capability>
</device>
<device>
  <name>pci_0000_03_00_0</name>
  <path>/sys/devices/pci0000:00/0000:03:00.0</path>
  <parent>computer</parent>
  <driver>
    <name>igb</name>
  </driver>
  <capability type='pci'>
    <class>0x020000</class>
    <domain>0</domain>
    <bus>3</bus>
    <slot>0</slot>
    <function>0</function>
    <product id='0x1521'>Card</product>
    <vendor id='0x8086'>Chips &amp; Co</vendor>
    <capability type='virt_functions' maxCount='2'>
      <address domain='0x0000' bus='0x03' slot='0x10' function='0x0'/>
      <address domain='0x0000' bus='0x03' slot='0x10' function='0x1'/>
    </capability>
    <iommuGroup number='20'>
      <address domain='0x0000' bus='0x03' slot='0x00' function='0x0'/>
    </iommuGroup>
  </capability>
</device>
<device>
  <name>pci_0000_03_10_0</name>
  <path>/sys/devices/pci0000:00/0000:03:10.0</path>
  <parent>computer</parent>
  <driver>
    <name>igbvf</name>
  </driver>
  <capability type='pci'>
    <class>0x020000</class>
    <domain>0</domain>
    <bus>3</bus>
    <slot>16</slot>
    <function>0</function>
    <product id='0x1520'>Function</product>
    <vendor id='0x8086'>Chips &amp; Co</vendor>
    <capability type='phys_function'>
      <address domain='0x0000' bus='0x03' slot='0x00' function='0x0'/>
    </capability>
    <iommuGroup number='21'>
      <address domain='0x0000' bus='0x03' slot='0x10' function='0x0'/>
    </iommuGroup>
  </capability>
</device>
<device>
  <name>pci_0000_03_10_1</name>
  <path>/sys/devices/pci0000:00/0000:03:10.1</path>
  <parent>computer</parent>
  <driver>
    <name>igbvf</name>
  </driver>
  <capability type='pci'>
    <class>0x020000</class>
    <domain>0</domain>
    <bus>3</bus>
    <slot>16</slot>
    <function>1</function>
    <product id='0x1520'>Function</product>
    <vendor id='0x8086'>Chips &amp; Co</vendor>
    <capability type='phys_function'>
      <address domain='0x0000' bus='0x03' slot='0x00' function='0x0'/>
    </capability>
    <iommuGroup number='22'>
      <address domain='0x0000' bus='0x03' slot='0x10' function='0x1'/>
    </iommuGroup>
  </capability>
</device>
<device>
  <name>pci_10000_02_00_0</name>
  <path>/sys/devices/pci0000:00/10000:02:00.0</path>
  <parent>computer</parent>
  <capability type='pci'>
    <class>0x0c0400</class>
    <domain>65536</domain>
    <bus>2</bus>
    <slot>0</slot>
    <function>0</function>
    <product id='0x1521'>Card</product>
    <vendor id='0x8086'>Chips &amp; Co</vendor>
  </capability>
</device>
<device>
  <name>mdev_c2177883_f1bb_47f0_914d_32a22e3a8804_0000_01_00_0</name>
  <path>/sys/devices/pci0000:00/0000:00:1c.0/0000:01:00.0/c2177883-f1bb-47f0-914d-32a22e3a8804</path>
  <parent>pci_0000_01_00_0</parent>
  <capability type='mdev'>
    <type id='half'/>
    <uuid>c2177883-f1bb-47f0-914d-32a22e3a8804</uuid>
    <parent_addr>0000:01:00.0</parent_addr>
  </capability>
</device>
<device>
  <name>drm_renderD128</name>
  <path>/sys/devices/pci0000:00/0000:00:1c.0/0000:01:00.0/drm/renderD128</path>
  <devnode type='dev'>/dev/dri/renderD128</devnode>
  <devnode type='link'>/dev/dri/by-path/pci-0000:01:00.0-render</devnode>
  <parent>pci_0000_01_00_0</parent>
  <capability type='drm'>
    <type>render</type>
  </capability>
</device>
<device>
  <name>usb_1_2</name>
  <path>/sys/devices/usb1/1-2</path>
  <parent>computer</parent>
  <capability type='usb_device'>
    <bus>1</bus>
    <device>4</device>
    <product id='0x5567'>Fast &amp; small</product>
    <vendor id='0x0781'>&lt;Stick&gt;</vendor>
  </capability>
</device>
<device>
  <name>usb_1_2_1_0</name>
  <path>/sys/devices/usb1/1-2/1-2:1.0</path>
  <parent>usb_1_2</parent>
  <capability type='usb'>
    <number>0</number>
    <class>8</class>
    <subclass>6</subclass>
    <protocol>80</protocol>
  </capability>
</device>
<device>
  <name>net_eth1_02_00_00_00_00_01</name>
  <path>/sys/devices/pci0000:00/0000:03:00.0/net/eth1</path>
  <parent>pci_0000_03_00_0</parent>
  <capability type='net'>
    <interface>eth1</interface>
    <address>02:00:00:00:00:01</address>
    <link speed='1000' state='up'/>
    <capability type='80203'/>
  </capability>
</device>
<device>
  <name>scsi_host2</name>
  <path>/sys/devices/pci0000:00/10000:02:00.0/host2</path>
  <parent>pci_10000_02_00_0</parent>
  <capability type='scsi_host'>
    <host>2</host>
    <capability type='fc_host'>
      <wwnn>20000000c9848140</wwnn>
      <wwpn>10000000c9848140</wwpn>
      <fabric_wwn>0000000000000000</fabric_wwn>
    </capability>
    <capability type='vport_ops'>
      <max_vports>255</max_vports>
      <vports>1</vports>
    </capability>
  </capability>
</device>
<device>
  <name>scsi_target2_0_0</name>
  <path>/sys/devices/pci0000:00/10000:02:00.0/host2/target2:0:0</path>
  <parent>scsi_host2</parent>
  <capability type='scsi_target'>
    <target>target2:0:0</target>
  </capability>
</device>
<device>
  <name>scsi_2_0_0_1</name>
  <path>/sys/devices/pci0000:00/10000:02:00.0/host2/target2:0:0/2:0:0:1</path>
  <parent>scsi_target2_0_0</parent>
  <capability type='scsi'>
    <host>2</host>
    <bus>0</bus>
    <target>0</target>
    <lun>1</lun>
    <type>cdrom</type>
  </capability>
</device>
<device>
  <name>scsi_generic_sg1</name>
  <path>/sys/devices/pci0000:00/10000:02:00.0/host2/target2:0:0/2:0:0:1/scsi_generic/sg1</path>
  <devnode type='dev'>/dev/sg1</devnode>
  <parent>scsi_2_0_0_1</parent>
  <capability type='scsi_generic'>
    <char>/dev/sg1</char>
  </capability>
</device>
<device>
  <name>block_sr0_Burner_42</name>
  <path>/sys/devices/pci0000:00/10000:02:00.0/host2/target2:0:0/2:0:0:1/block/sr0</path>
  <devnode type='dev'>/dev/sr0</devnode>
  <devnode type='link'>/dev/cdrom</devnode>
  <parent>scsi_2_0_0_1</parent>
  <capability type='storage'>
    <block>/dev/sr0</block>
    <bus>scsi</bus>
    <drive_type>cdrom</drive_type>
    <model>Burner</model>
    <vendor>Maker</vendor>
    <serial>Burner-42</serial>
    <capability type='removable'>
      <media_available>1</media_available>
      <media_size>2048000</media_size>
      <media_label>Installer</media_label>
      <logical_block_size>2048</logical_block_size>
      <num_blocks>1000</num_blocks>
    </capability>
  </capability>
</device>
