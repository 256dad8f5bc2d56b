# y = k / photons - background + read noise, with k ~ Poisson(photons (f(z) + background))
_target_: simdm_exp.sensing.noise.PoissonNoise
name: poisson
photons: 100
background: 0 # must cover the most negative f(z): 6 for a linear link, 1 for tanh
sigma: ${measurement.sigma} # of the read noise
