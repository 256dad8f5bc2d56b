_target_: simdm_exp.methods.baselines.qcs_sgm.QcsSgm
name: qcs_sgm
levels: auto # 232 below 128x128 and 2311 from there up, as published
steps_per_level: 5
step: 0.4
cap_norm: true # for quantised links, which inflate the estimate
true_norm: false # side information
_search_: {step: [0.1, 4.0]}
