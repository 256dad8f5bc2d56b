# This project's addition; it is not in the paper.
_target_: simdm_exp.methods.ours.sim_amp.SimAmp
name: sim_amp
nfe: 20 # at most
tolerance: 0.002 # 0 uses every evaluation
sharpen: 0 # steps of a closing ODE run, which trades PSNR for sharpness
sharpen_share: 1.0 # of the way from the mean to the end of that run
gain: learned # or typical
gain_path: null # a rule from scripts/train_gain.py; the shipped one if null
link: ${oc.select:measurement.family,monotone} # even for an even measurement; known: it is told the link
fit_link: true # a spline fitted to the readings competes with their ranks
search_nfe: 16 # on top of nfe, for an even link
relay: auto # true, unless gain or gain_path is set: a large prior only finishes the picture; false uses it throughout
relay_nfe: 6 # the evaluations that it then spends
_search_: {tolerance: [0.0001, 0.03], gain: {choices: [learned, typical]}}
