dataset:
  _target_: simdm_exp.data.cifar10.cifar10
  name: cifar10
  root: cifar10/test
  size: 32
  channels: 3
  limit: 5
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
  m: 500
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
  _target_: simdm_exp.methods.baselines.dps.Dps
  name: dps_n
  knows_link: true
  nfe: 1000
  step: auto
  one_bit_step: 0.3
  fading: false
  fading_step: 0.19
  least_variance: false
  quantizer_gradient: probit
  probit_softness: 0.3
  cap_norm: true
  true_norm: false
solver:
  sampling: 1
  inversion: 2
  grid: time
  full_curvature: false
metrics:
  lpips: false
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
output_dir: lab/out
