"""The adaptive solver."""
