# Parallel-beam views over half a turn, with as many cells each as the picture is wide.
_target_: simdm_exp.sensing.instruments.simulated.radon
name: radon
size: ${dataset.size}
