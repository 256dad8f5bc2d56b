# @package _global_
# Your own images: a folder, searched in depth, a zip file or one image.
defaults:
  - override /model: compact

dataset:
  _target_: simdm_exp.data.folders.folder
  name: folder
  root: null
  size: 64 # or [height,width]
  channels: 3
  limit: 100
  rate: 0.25 # m / n
