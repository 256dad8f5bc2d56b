# First order both ways.
sampling: 1
inversion: 1
grid: time # or log_snr
full_curvature: false
start: exact # or grid
