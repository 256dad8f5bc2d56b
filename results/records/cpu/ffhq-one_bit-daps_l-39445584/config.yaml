dataset:
  _target_: simdm_exp.data.folders.ffhq
  name: ffhq
  root: data/ffhq
  size: 256
  channels: 3
  limit: 4
  rate: 0.125
  url: hf://datasets/marcosv/ffhq-dataset@505f94e2ecc6db64e967e8e6c8e2c2079ea0876b/Part1
model:
  _target_: simdm_exp.priors.compact.CompactPrior
  name: compact
  path: null
measurement:
  _target_: simdm_exp.sensing.links.OneBit
  name: one_bit
  m: 24576
  sigma: 0.05
  threshold: 0
  flip: 0
operator:
  _target_: simdm_exp.sensing.structured.StructuredOperator
  name: structured
method:
  _target_: simdm_exp.methods.baselines.daps.Daps
  name: daps_l
  knows_link: false
  levels: 50
  ode_steps: 2
  langevin_steps: 40
  tau: 0.00267
  step: 0.534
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
output_dir: tmp/out
