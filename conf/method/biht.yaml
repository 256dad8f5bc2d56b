_target_: simdm_exp.methods.baselines._biht.Biht
name: biht
steps: 100
sparsity: 0.03 # the coefficients that are kept, over m
true_norm: false # side information
_search_: {sparsity: [0.005, 0.3], steps: [1, 300]}
