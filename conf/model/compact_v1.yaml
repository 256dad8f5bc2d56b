# The first release's weights, whichever are the default. SIM-AMP uses their own gain rule.
_target_: simdm_exp.priors.compact.compact_v1
name: compact_v1
path: null
