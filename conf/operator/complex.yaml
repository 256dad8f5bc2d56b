# @package _global_
# I.i.d. complex Gaussian entries. Not part of the paper.
defaults:
  - override /measurement: magnitude

operator:
  _target_: simdm_exp.sensing.complex.ComplexGaussianOperator
  name: complex
  memory_gb: auto # how much of A to hold; the rest is generated again in every product
