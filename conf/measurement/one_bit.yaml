# y = sign(z + noise - threshold)
_target_: simdm_exp.sensing.links.OneBit
name: one_bit
m: auto # dataset.rate times n
sigma: 0.05
threshold: 0
flip: 0 # the share of bits inverted at random
