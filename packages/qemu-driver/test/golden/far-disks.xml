<disk type='network'>
  <driver type='raw' cache='none' error_policy='enospace' rerror_policy='ignore'/>
  <auth username='admin'><secret type='ceph' usage='cluster'/></auth>
  <source protocol='rbd' name='pool/team/image'>
    <host name='mon1.example.org'/>
    <host name='2001:db8::2' port='6790'/>
    <snapshot name='monday'/>
    <config file='/etc/ceph/ceph.conf'/>
  </source>
  <target dev='vda'/>
</disk>
<disk type='network'>
  <driver type='raw' error_policy='retry' retry_timeout='5000'/>
  <source protocol='iscsi' name='iqn.2030-01.org.example:disks/2'>
    <host name='2001:db8::3'/>
    <initiator><iqn name='iqn.2030-01.org.example:host'/></initiator>
    <auth username='a,b'><secret type='iscsi' usage='san'/></auth>
    <encryption format='luks'><secret type='passphrase' usage='/san'/></encryption>
  </source>
  <target dev='vdb'/>
</disk>
<disk>
  <driver type='qcow2'/>
  <source file='/images/top'/>
  <backingStore type='network'>
    <format type='raw'/>
    <source protocol='nbd' name='base'><host transport='unix' socket='/run/nbd.sock'/><reconnect delay='3'/></source>
  </backingStore>
  <target dev='vdc'/>
  <encryption format='luks'><secret type='passphrase' usage='/images/top'/></encryption>
</disk>
<disk type='network'>
  <source protocol='https' name='/an image.iso' query='v=1'><host name='example.org'/></source>
  <target dev='vdd'/>
  <readonly/>
</disk>
