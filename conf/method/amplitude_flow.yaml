# Phase retrieval without a prior. It needs several readings for each pixel value.
_target_: simdm_exp.methods.baselines.amplitude_flow.AmplitudeFlow
name: amplitude_flow
steps: 500
step: 1.7
caution: 1
true_norm: false # side information
_search_: {step: [0.2, 4.0], caution: [0.1, 10.0]}
