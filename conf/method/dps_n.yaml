_target_: simdm_exp.methods.dps.Dps
name: dps_n
knows_link: true
nfe: 1000
step: 0.1
quantizer_gradient: probit # or literal, straight_through
probit_softness: 0.3
true_norm: false # side information
