# @package _global_
# Random phase masks, each followed by a 2-D FFT. One pattern is m = n. Not part of the paper.
defaults:
  - override /measurement: magnitude

operator:
  _target_: simdm_exp.sensing.complex.coded_diffraction
  name: coded_diffraction
  size: ${dataset.size}
