_target_: simdm_exp.methods.baselines.oneshot.OneShot
name: oneshot
path: null # a generator from scripts/train_gan.py; the shipped one if null
scaling: signal # or norm, as published
restarts: 3
steps: 100
rate: 0.1
penalty: 0.001
true_norm: false # side information
_search_: {rate: [0.01, 1.0], penalty: [0.00001, 0.03]}
