dataset:
  _target_: simdm_exp.data.cifar10.cifar10
  name: cifar10
  root: cifar10/test
  size: 32
  channels: 3
  limit: 6
  rate: 0.16276
  url: https://www.cs.toronto.edu/~kriz/cifar-10-python.tar.gz
  md5: c58f30108f718f92721af3b95e74349a
model:
  _target_: simdm_exp.priors.compact.CompactPrior
  name: compact
  path: null
measurement:
  _target_: simdm_exp.sensing.links.OneBit
  name: one_bit
  m: 1000
  sigma: 0.05
  threshold: 0
  flip: 0
operator:
  _target_: simdm_exp.sensing.gaussian.GaussianOperator
  name: gaussian
  memory_gb: auto
method:
  _target_: simdm_exp.methods.baselines.daps.Daps
  name: daps_l
  knows_link: false
  levels: 5
  ode_steps: 2
  langevin_steps: 40
  tau: 0.0129
  step: 0.133
  row_space: true
  quantizer_gradient: probit
  probit_softness: 0.4
  cap_norm: true
  true_norm: false
solver:
  sampling: 1
  inversion: 2
  grid: time
  full_curvature: false
  start: exact
metrics:
  lpips: true
  lpips_weights: data/vgg16_features.safetensors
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
output_dir: tmp/out2
