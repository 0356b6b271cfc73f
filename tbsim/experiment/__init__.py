"""A config read, checked and compiled, with the warnings about it."""
