"""This project's own methods."""
