_target_: simdm_exp.methods.baselines.dps.Dps
name: dps_n
knows_link: true
nfe: 1000
step: auto # 0.08 when told a smooth link, 0.02 if it is even; one_bit_step / sqrt(n) on 1-bit y; otherwise 0.015
one_bit_step: 0.3
fading: ${simdm.measures:linear,${.step}} # the automatic step follows beta on the linear link
fading_step: 0.19 # the factor on step, over nfe * beta
least_variance: ${.fading} # noise of variance beta-tilde in place of beta
quantizer_gradient: probit # or literal, straight_through
probit_softness: 0.3
cap_norm: true # for quantised links, which inflate the estimate
true_norm: false # side information
_search_: {step: [0.001, 10.0]}
