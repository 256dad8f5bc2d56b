"""Photon counters: Poisson and Bernoulli readings. docs/photon-counters.md has the steps."""
