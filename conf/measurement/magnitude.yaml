# y = min(|z|, saturation)^power + noise
_target_: simdm_exp.sensing.even_links.Magnitude
name: magnitude
family: even # all that SIM-AMP is told
m: auto # dataset.rate times n
sigma: 0.05
power: 1 # 2 for intensities, 2 / gamma for a gamma curve on them
saturation: null # the |z| at which the sensor clips
photons: null # the mean count of a reading, for Poisson noise on |z|^2
