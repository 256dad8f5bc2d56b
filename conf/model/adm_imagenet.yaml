defaults: [adm_imagenet_uncond, _self_]
name: adm_imagenet
url: https://openaipublic.blob.core.windows.net/diffusion/jul-2021/256x256_diffusion.pt
architecture:
  classes: 1000
guidance: 1
