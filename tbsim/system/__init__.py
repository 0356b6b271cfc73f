"""A case compiled: its right-hand side, the derivatives of that, and its grid."""
