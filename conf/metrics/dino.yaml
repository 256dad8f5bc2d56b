defaults: [default, _self_]
fd_dino: true
