"""A fit in which everything that is estimated has a prior."""
