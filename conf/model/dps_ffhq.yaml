_target_: simdm_exp.priors.adm.load_adm
name: dps_ffhq
path: null # ffhq_10m.pt; downloaded if null
url: hf://deepinv/diffunet/diffusion_ffhq_10m.pt
pixel_rms: 0.556 # of 859 ImageNet photographs that no table reports on; see docs/reproducing.md
schedule: linear # or cosine; the file does not say which it was trained with
architecture:
  size: 256
  width: 128
  multipliers: [1, 1, 2, 2, 4, 4]
  blocks: 1
  attention_sizes: [16]
  head_width: 64
  classes: null
