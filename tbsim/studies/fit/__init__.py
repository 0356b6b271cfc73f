"""Calibration to data."""
