"""The parts of SIM-PnP. docs/sim-pnp.md explains how they fit together."""
