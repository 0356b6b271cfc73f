"""The fixed-step schemes, in numpy and compiled."""
