defaults: [dps_n, _self_]
name: dps_l
knows_link: false
fading: false
one_bit_step: 0.42 # DPS-L takes half of it
