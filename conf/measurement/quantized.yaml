# z + noise, rounded to 2^bits equal cells over [-limit, limit]
_target_: simdm_exp.sensing.links.Uniform
name: quantized
m: auto # dataset.rate times n
sigma: 0.05
bits: 2
limit: 2
