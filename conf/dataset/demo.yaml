# @package _global_
# Four public-domain or CC0 pictures that ship with the package.
defaults:
  - override /model: compact

dataset:
  _target_: simdm_exp.data.folders.demo
  name: demo
  root: null
  size: 96 # or [height,width]
  channels: 3
  limit: null
  rate: 0.25 # m / n
