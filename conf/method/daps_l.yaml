defaults: [daps_n, _self_]
name: daps_l
knows_link: false
