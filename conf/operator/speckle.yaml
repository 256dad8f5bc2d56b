# Speckle intensities, less their mean.
_target_: simdm_exp.sensing.instruments.simulated.speckle
name: speckle
size: ${dataset.size}
grain: 2.0 # in pixels
