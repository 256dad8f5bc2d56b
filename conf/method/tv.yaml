# Total variation with no pixel below black. It is told the link, the noise and the norm.
_target_: simdm_exp.methods.baselines.tv.TotalVariation
name: tv
weight: 8.0
steps: 60
softness: 0.15 # noise assumed on top of a quantiser's own, as a share of a cell; 0 is the exact likelihood
_search_: {weight: [0.2, 50.0]}
