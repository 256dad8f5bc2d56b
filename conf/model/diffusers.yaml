_target_: simdm_exp.priors.diffusers_models.load_diffusers
name: diffusers
path: null # a folder or a hub name
pixel_rms: 0.53 # of its training images in [-1, 1]; sets the typical norm
