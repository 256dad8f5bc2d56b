dataset:
  _target_: simdm_exp.data.folders.ffhq
  name: ffhq
  root: report/ffhq
  size: 32
  channels: 3
  limit: 8
  rate: 0.125
  url: https://drive.usercontent.google.com/download?id=1IzbnLWPpuIw6Z2E4IKrRByh6ihDE5QLO&confirm=t
model:
  _target_: simdm_exp.priors.compact.CompactPrior
  name: compact
  path: null
measurement:
  _target_: simdm_exp.sensing.links.OneBit
  name: one_bit
  m: 384
  sigma: 0.05
  threshold: 0
  flip: 0
operator:
  _target_: simdm_exp.sensing.gaussian.GaussianOperator
  name: gaussian
  memory_gb: auto
method:
  _target_: simdm_exp.methods.paper.sim.SimDmfis
  name: sim_dmfis
  nfe: 150
  inversion_share: 0.333
  solver:
    sampling: 1
    inversion: 2
    grid: time
    full_curvature: false
solver:
  sampling: 1
  inversion: 2
  grid: time
  full_curvature: false
metrics:
  lpips: true
  lpips_weights: data/vgg16_features.safetensors
  fid: true
  fid_weights: null
  fd_dino: true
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
