# y = z + noise
_target_: simdm_exp.sensing.links.Linear
name: linear
m: auto # dataset.rate times n
sigma: 0.05
