_target_: simdm_exp.methods.paper.sim.SimDmfis
name: sim_dmfis
nfe: 150
inversion_share: 0.333 # of the evaluations; the rest sample
solver: ${solver}
_search_: {inversion_share: [0.05, 0.95]}
