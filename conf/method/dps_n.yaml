_target_: simdm_exp.methods.dps.Dps
name: dps_n
knows_link: true
nfe: 1000
step: auto # 0.08 when told a smooth link, otherwise 0.015
quantizer_gradient: probit # or literal, straight_through
probit_softness: 0.3
cap_norm: true # for quantised links, which inflate the estimate
true_norm: false # side information
