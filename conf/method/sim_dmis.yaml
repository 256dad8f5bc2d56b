_target_: simdm_exp.methods.paper.sim.SimDmis
name: sim_dmis
nfe: 150
inversion_share: 0.333 # of the evaluations; the rest sample
c_s: auto
c_s_prime: auto
solver: ${solver}
