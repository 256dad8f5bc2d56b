"""Operators with structure: the user's own, kept at their scale and never made dense."""
