dataset:
  _target_: simdm_exp.data.folders.ffhq
  name: ffhq
  root: report/ffhq
  size: 32
  channels: 3
  limit: 8
  rate: 0.125
  url: hf://datasets/marcosv/ffhq-dataset@505f94e2ecc6db64e967e8e6c8e2c2079ea0876b/Part1
model:
  _target_: simdm_exp.priors.compact.CompactPrior
  name: compact
  path: null
measurement:
  _target_: simdm_exp.sensing.links.Cubic
  name: cubic
  m: 384
  sigma: 0.05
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
  sharpen_share: 1.0
  gain: learned
  gain_path: null
  link: monotone
  fit_link: true
  search_nfe: 16
  relay: auto
  relay_nfe: 6
solver:
  sampling: 1
  inversion: 2
  grid: time
  full_curvature: false
  start: exact
metrics:
  lpips: true
  lpips_weights: data/vgg16_features.safetensors
  fid: true
  fid_weights: null
  fd_dino: true
  fd_dino_weights: null
logger: null
seed: 0
batch_size: 25
device: auto
precision: float32
shard:
  index: 0
  count: 1
output_dir: outputs
