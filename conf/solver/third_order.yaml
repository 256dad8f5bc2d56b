# Third-order multistep both ways.
sampling: 3
inversion: 3
grid: time # or log_snr
