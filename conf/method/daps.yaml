defaults: [daps_n, _self_]
