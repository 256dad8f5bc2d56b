# The coarsest Hadamard patterns, by the fast transform. Sides must be powers of two.
_target_: simdm_exp.sensing.instruments.simulated.hadamard
name: hadamard
size: ${dataset.size}
