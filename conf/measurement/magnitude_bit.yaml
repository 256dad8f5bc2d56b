# y = sign(|z| + noise - threshold)
_target_: simdm_exp.sensing.even_links.MagnitudeBit
name: magnitude_bit
family: even # all that SIM-AMP is told
m: auto # dataset.rate times n
sigma: 0.05
threshold: 1
