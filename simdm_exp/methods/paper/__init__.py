"""The methods of Tang et al. (2025)."""
