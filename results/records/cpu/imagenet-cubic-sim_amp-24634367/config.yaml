dataset:
  _target_: simdm_exp.data.folders.folder
  name: imagenet
  root: report/imagenet
  size: 256
  channels: 3
  limit: 40
  rate: 0.0625
model:
  _target_: simdm_exp.priors.compact.CompactPrior
  name: compact
  path: null
measurement:
  _target_: simdm_exp.sensing.links.Cubic
  name: cubic
  m: 12288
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
  fid: false
  fid_weights: null
  fd_dino: false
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
