# Pixels chosen at random.
_target_: simdm_exp.sensing.instruments.simulated.mask
name: mask
size: ${dataset.size}
