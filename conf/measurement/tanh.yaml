# y = tanh(gain z) + noise
_target_: simdm_exp.sensing.links.Tanh
name: tanh
m: auto # dataset.rate times n
sigma: 0.05
gain: 1
