"""Uncertainty, sensitivity and grids."""
