"""A sensor's faults, as small parts, and the one rule that adopts them. See docs/sim-pnp.md."""
