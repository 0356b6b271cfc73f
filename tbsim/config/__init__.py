"""From a config to checked cases, and from a case to the arrays that solvers take."""
