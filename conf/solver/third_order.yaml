# DPM-Solver++(3M) both ways, exactly as released.
sampling: 3
inversion: 3
grid: time # or log_snr
full_curvature: false
start: exact # or grid
