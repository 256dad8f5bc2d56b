_target_: simdm_exp.priors.compact.CompactPrior
name: compact
path: null # weights from scripts/train_prior.py; the shipped ones if null
