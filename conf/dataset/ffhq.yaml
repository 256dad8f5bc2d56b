# @package _global_
# Faces 00000 to 00099. DPS's network was trained on 01000 to 49999.
defaults:
  - override /model: dps_ffhq

dataset:
  _target_: simdm_exp.data.folders.ffhq
  name: ffhq
  root: null # an image folder or zip file; downloaded if null
  size: 256 # or [height,width]
  channels: 3
  limit: 100
  rate: 0.125 # m = 24576
  url: hf://datasets/marcosv/ffhq-dataset@505f94e2ecc6db64e967e8e6c8e2c2079ea0876b/Part1 # or a zip file's
