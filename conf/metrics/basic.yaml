# Only what needs no download.
defaults: [default, _self_]
lpips: false
