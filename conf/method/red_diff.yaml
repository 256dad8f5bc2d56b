_target_: simdm_exp.methods.baselines._red_diff.RedDiff
name: red_diff
knows_link: true
nfe: 100
weight: 0.25 # lambda, as published
rate: 0.1 # Adam's, as published
probit_softness: 0.3
cap_norm: true # for quantised links, which inflate the estimate
true_norm: false # side information
_search_: {weight: [0.05, 100.0], rate: [0.01, 1.0]}
