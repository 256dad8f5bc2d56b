lpips: true
lpips_weights: ${oc.env:SIMDM_LPIPS_WEIGHTS,null} # VGG16; torchvision's download if null
fid: false
fid_weights: null # pytorch-fid's download if null
fd_dino: false
fd_dino_weights: null # a folder; facebook/dinov2-small from the hub if null
