# @package _global_
# The first 100 test images.
defaults:
  - override /model: ddpm_cifar10

dataset:
  _target_: simdm_exp.data.cifar10.cifar10
  name: cifar10
  root: null # the archive, its unpacked batches or an image folder; downloaded if null
  size: 32 # or [height,width]
  channels: 3
  limit: 100
  rate: 0.16276 # m = 500; the paper also uses 1000
  url: https://www.cs.toronto.edu/~kriz/cifar-10-python.tar.gz
  md5: c58f30108f718f92721af3b95e74349a
