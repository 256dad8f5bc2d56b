# Total variation with no pixel below black. It is told the link, the noise and the norm.
_target_: simdm_exp.methods.baselines.tv.TotalVariation
name: tv
weight: 8.0
steps: 60
