dataset:
  _target_: simdm_exp.data.cifar10.cifar10
  name: cifar10
  root: cifar10/test
  size: 32
  channels: 3
  limit: 10
  rate: 0.16276
  url: https://www.cs.toronto.edu/~kriz/cifar-10-python.tar.gz
  md5: c58f30108f718f92721af3b95e74349a
model:
  _target_: simdm_exp.priors.compact.CompactPrior
  name: compact
  path: null
measurement:
  _target_: simdm_exp.sensing.even_links.Magnitude
  name: magnitude
  m: 1000
  sigma: 0.05
  family: even
  power: 1
  saturation: null
  photons: null
operator:
  _target_: simdm_exp.sensing.gaussian.GaussianOperator
  name: gaussian
  memory_gb: auto
method:
  _target_: simdm_exp.methods.ours.sim_amp.SimAmp
  name: sim_amp
  nfe: 20
  tolerance: 0.002
  sharpen: 0
  gain: learned
  gain_path: null
  link: known
  search_nfe: 16
solver:
  sampling: 1
  inversion: 2
  grid: time
  full_curvature: false
metrics:
  lpips: false
  lpips_weights: null
  fid: false
  fid_weights: null
  fd_dino: false
  fd_dino_weights: null
logger: null
seed: 0
batch_size: auto
device: auto
precision: float32
shard:
  index: 0
  count: 1
output_dir: outputs
