# y = sin(frequency z) + noise
_target_: simdm_exp.sensing.links.Sine
name: sine
m: auto # dataset.rate times n
sigma: 0.05
frequency: 1.5
