defaults: [daps_n, _self_]
name: daps_l
knows_link: false
step: 0.1 # a longer step fits the link's distortion as if it were the picture
