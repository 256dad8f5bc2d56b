# A Gaussian blur, read on a regular grid.
_target_: simdm_exp.sensing.instruments.simulated.blur
name: blur
size: ${dataset.size}
radius: 1.0 # the standard deviation, in pixels
