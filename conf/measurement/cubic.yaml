# y = z^3 + noise
_target_: simdm_exp.sensing.links.Cubic
name: cubic
m: auto # dataset.rate times n
sigma: 0.05
