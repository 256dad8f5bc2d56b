# @package _global_
# Every tenth image of Validation1K, with its label.
defaults:
  - override /model: adm_imagenet

dataset:
  _target_: simdm_exp.data.imagenet.imagenet
  name: imagenet
  root: null # your copy of the ILSVRC2012 validation images
  size: 256 # or [height,width]
  channels: 3
  limit: 100
  rate: 0.0625 # m = 12288
  list_path: null # imagenet_val_1k.txt; looked for in root, then downloaded
  url: https://raw.githubusercontent.com/XingangPan/deep-generative-prior/master/scripts/imagenet_val_1k.txt
