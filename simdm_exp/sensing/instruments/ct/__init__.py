"""The projector of a CT scan, and filtered back-projection."""
