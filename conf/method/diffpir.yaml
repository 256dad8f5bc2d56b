_target_: simdm_exp.methods.baselines._diffpir.DiffPir
name: diffpir
knows_link: true
nfe: 100
weight: 7.0 # lambda, as published
zeta: 0.3 # the share of fresh noise, as published
proximal_steps: 12
probit_softness: 0.3
cap_norm: true # for quantised links, which inflate the estimate
true_norm: false # side information
_search_: {weight: [0.001, 100.0], zeta: [0.0, 1.0]}
