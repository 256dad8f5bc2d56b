# @package _global_
# Faces from the range held out from DPS's model.
defaults:
  - override /model: dps_ffhq

dataset:
  _target_: simdm_exp.data.folders.ffhq
  name: ffhq
  root: null # an image folder or zip file; if null, DAPS's 100 test images are downloaded
  size: 256 # or [height,width]
  channels: 3
  limit: 100
  rate: 0.125 # m = 24576
  url: https://drive.usercontent.google.com/download?id=1IzbnLWPpuIw6Z2E4IKrRByh6ihDE5QLO&confirm=t
