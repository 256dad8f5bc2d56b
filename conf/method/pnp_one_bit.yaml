_target_: simdm_exp.methods.baselines.pnp_one_bit.PnpOneBit
name: pnp_one_bit
rounds: 100
first_level: 10.0 # rho falls from here by decay a round, to last_level
decay: 0.9
last_level: 0.2 # published: 0.3
langevin_steps: 100
step: 0.01 # shortened where it would be unstable
ddim_steps: 100 # over the whole schedule; a round takes those below rho
eta: 0.5
least_noise: 0.16 # that the likelihood assumes; 0 keeps to the sensor's
row_space: true
cap_norm: true # for quantised links, which inflate the estimate
true_norm: false # side information
_search_: {last_level: [0.02, 1.0], least_noise: [0.05, 1.0]}
