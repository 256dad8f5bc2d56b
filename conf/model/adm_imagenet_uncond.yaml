defaults: [dps_ffhq, _self_]
name: adm_imagenet_uncond
url: https://openaipublic.blob.core.windows.net/diffusion/jul-2021/256x256_diffusion_uncond.pt
architecture:
  width: 256
  blocks: 2
  attention_sizes: [32, 16, 8]
guidance: 0 # the classifier's weight; ADM uses 10 with this model
classifier:
  path: null
  url: https://openaipublic.blob.core.windows.net/diffusion/jul-2021/256x256_classifier.pt
  architecture:
    size: 256
    width: 128
    multipliers: [1, 1, 2, 2, 4, 4]
    blocks: 2
    attention_sizes: [32, 16, 8]
    head_width: 64
    classes: 1000
