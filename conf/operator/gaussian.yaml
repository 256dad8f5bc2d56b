_target_: simdm_exp.sensing.gaussian.GaussianOperator
name: gaussian
memory_gb: auto # how much of A to hold; the rest is generated again in every product
