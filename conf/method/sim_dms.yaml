_target_: simdm_exp.methods.paper.sim.SimDms
name: sim_dms
nfe: 50
c_s: auto
c_s_prime: auto
contrast: 1.0 # a factor on the automatic C_s'
level_ratio: 1.25 # the automatic C_s, over C_s' times the root mean square of y
solver: ${solver}
_search_: {level_ratio: [0.5, 3.0], contrast: [0.6, 1.6]}
