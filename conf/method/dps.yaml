defaults: [dps_n, _self_]
