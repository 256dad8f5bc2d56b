dataset:
  _target_: simdm_exp.data.folders.folder
  name: imagenet
  root: report/imagenet
  size: 32
  channels: 3
  limit: 8
  rate: 0.0625
model:
  _target_: simdm_exp.priors.compact.CompactPrior
  name: compact
  path: null
measurement:
  _target_: simdm_exp.sensing.links.OneBit
  name: one_bit
  m: 192
  sigma: 0.05
  threshold: 0
  flip: 0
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
output_dir: lab/out
