"""Solvers take a system and give rows. None of them knows about tuberculosis."""
