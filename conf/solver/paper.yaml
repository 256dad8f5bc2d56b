# DDIM sampling with DM2M inversion.
sampling: 1
inversion: 2
grid: time # or log_snr
full_curvature: false
start: exact # or grid
