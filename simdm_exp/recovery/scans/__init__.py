"""CT: from a scan's raw file to its slices."""
