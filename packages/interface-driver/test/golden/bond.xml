<interface type='bond' name='bond1'>
  <bond mode='balance-xor'>
    <arpmon interval='500' target='192.0.2.1' validate='all'/>
    <interface type='ethernet' name='e0'/>
    <interface type='ethernet' name='e1'/>
  </bond>
</interface>
