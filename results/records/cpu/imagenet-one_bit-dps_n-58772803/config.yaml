dataset:
  _target_: simdm_exp.data.folders.folder
  name: imagenet
  root: data/imagenet
  size: 64
  channels: 3
  limit: 10
  rate: 0.0625
model:
  _target_: simdm_exp.priors.compact.CompactPrior
  name: compact
  path: null
measurement:
  _target_: simdm_exp.sensing.links.OneBit
  name: one_bit
  m: 768
  sigma: 0.05
  threshold: 0
  flip: 0
operator:
  _target_: simdm_exp.sensing.gaussian.GaussianOperator
  name: gaussian
  memory_gb: 6.7
method:
  _target_: simdm_exp.methods.dps.Dps
  name: dps_n
  knows_link: true
  nfe: 1000
  step: auto
  one_bit_step: 0.42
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
output_dir: w/outputs
