defaults: [diffusers, _self_]
name: ncsnpp_ffhq
path: google/ncsnpp-ffhq-256
pixel_rms: 0.556 # as for dps_ffhq
largest_level: 348 # what it was trained with; the diffusers scheduler's default is 1348
