# Second-order multistep both ways.
sampling: 2
inversion: 2
grid: time # or log_snr
full_curvature: false
start: exact # or grid
