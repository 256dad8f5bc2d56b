# The third-order scheme with its whole second-derivative term, which truly converges at order 3.
defaults: [third_order, _self_]
full_curvature: true
