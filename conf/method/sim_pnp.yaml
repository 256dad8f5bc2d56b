# This project's method for any operator; it is not in the paper.
_target_: simdm_exp.methods.ours.sim_pnp.SimPnp
name: sim_pnp
nfe: 24
link: auto # or linear, monotone
dark: null # the reading for A x = 0, if it is known
same_sensor: false # true: the images of a batch share one link and gain
knows_link: false # side information, with the noise and the norm
faults: true # look for wild readings, drift and lag
strength: 1.0 # above 1 it trusts the prior more, below 1 the readings
relay: false # true: the compact prior takes all but the last levels off any other
relay_nfe: 6 # those last levels
_search_: {strength: [0.2, 5.0]}
