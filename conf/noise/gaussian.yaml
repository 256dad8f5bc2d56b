# @package _global_
# The link's own noise, of deviation measurement.sigma.
noise: null
