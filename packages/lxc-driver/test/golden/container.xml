<domain type='lxc'>
  <name>web server</name>
  <uuid>0a0b0c0d-1111-2222-3333-444455556666</uuid>
  <memory unit='KiB'>65536</memory>
  <currentMemory unit='KiB'>65536</currentMemory>
  <blkiotune>
    <weight>200</weight>
    <device>
      <path>/dev/sda</path>
      <read_bytes_sec>1000</read_bytes_sec>
    </device>
  </blkiotune>
  <memtune>
    <hard_limit unit='KiB'>51200</hard_limit>
    <swap_hard_limit unit='KiB'>1048576</swap_hard_limit>
  </memtune>
  <vcpu placement='static' cpuset='0-1,3'>2</vcpu>
  <cputune>
    <shares>512</shares>
    <quota>-1</quota>
  </cputune>
  <os>
    <type arch='x86_64'>exe</type>
    <init>/sbin/init</init>
    <initarg>--log</initarg>
    <initarg> a b </initarg>
    <initenv name='A'>b</initenv>
    <initdir>/srv</initdir>
    <inituser>www</inituser>
    <initgroup>33</initgroup>
    <cmdline>quiet</cmdline>
  </os>
  <idmap>
    <uid start='0' target='1000' count='100'/>
    <gid start='0' target='2000' count='10'/>
  </idmap>
  <features>
    <privnet/>
    <capabilities policy='deny'>
      <chown state='on'/>
      <sys_time state='on'/>
    </capabilities>
  </features>
  <clock offset='utc'/>
  <on_poweroff>destroy</on_poweroff>
  <on_reboot>restart</on_reboot>
  <on_crash>destroy</on_crash>
  <devices>
    <emulator>/opt/runc</emulator>
    <lease>
      <lockspace>space</lockspace>
      <key>k</key>
      <target path='/leases'/>
    </lease>
    <filesystem type='mount' accessmode='passthrough'>
      <source dir='/srv/web'/>
      <target dir='/'/>
    </filesystem>
    <filesystem type='ram' accessmode='passthrough'>
      <source usage='2048' units='KiB'/>
      <target dir='/run/'/>
    </filesystem>
    <filesystem type='bind' accessmode='passthrough'>
      <source dir='/etc'/>
      <target dir='/old'/>
      <readonly/>
    </filesystem>
    <filesystem type='file' accessmode='passthrough'>
      <driver type='loop' format='raw'/>
      <source file='/srv/a.img'/>
      <target dir='/a'/>
    </filesystem>
    <filesystem type='block' accessmode='passthrough'>
      <source dev='/dev/sdb1'/>
      <target dir='/b'/>
      <readonly/>
    </filesystem>
    <interface type='bridge'>
      <mac address='52:54:00:00:00:01'/>
      <source bridge='br0'/>
      <ip address='172.16.0.2'/>
      <ip address='2001:db8::2' family='ipv6'/>
      <route family='ipv4' address='0.0.0.0' gateway='172.16.0.1' metric='5'/>
    </interface>
    <console type='pty'>
      <target type='lxc' port='0'/>
    </console>
    <console type='pty'>
      <target type='lxc' port='1'/>
    </console>
    <hostdev mode='capabilities' type='storage'>
      <source>
        <block>/dev/sdc</block>
      </source>
      <shareable/>
    </hostdev>
  </devices>
</domain>
