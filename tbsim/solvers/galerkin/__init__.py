"""A discontinuous Galerkin method on a given mesh, with its exact adjoint."""
