# DDIM, with the inversion that gives the network each step's destination time.
sampling: 1
inversion: naive
grid: time # or log_snr
full_curvature: false
start: exact # or grid
