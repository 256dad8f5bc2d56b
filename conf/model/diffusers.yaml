_target_: simdm_exp.priors.diffusers_models.load_diffusers
name: diffusers
path: null # a folder or a hub name
pixel_rms: 0.53 # sets the typical norm; measure yours on training images with scripts/pixel_rms.py
variant: null # such as ema, where the folder has several weights
largest_level: null # a score network's top noise level, in place of its scheduler's
