"""A large photograph behind a small kernel, solved in overlapping tiles."""
