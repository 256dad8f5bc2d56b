_target_: simdm_exp.methods.paper.sim.SimDms
name: sim_dms
nfe: 50
c_s: auto
c_s_prime: auto
solver: ${solver}
