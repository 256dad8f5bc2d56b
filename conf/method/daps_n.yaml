_target_: simdm_exp.methods.baselines.daps.Daps
name: daps_n
knows_link: true
levels: 200
ode_steps: 5
langevin_steps: 100
tau: 0.01
step: 1.7
row_space: true # the same chain in m dimensions instead of n, where that is faster
quantizer_gradient: probit # or literal, straight_through
probit_softness: 0.4
cap_norm: true # for quantised links, which inflate the estimate
true_norm: false # side information
_search_: {step: [0.01, 2.0], tau: [0.002, 1.0]}
