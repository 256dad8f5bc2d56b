defaults: [default, _self_]
fid: true
