"""A file for each kind of derivative. Each gives an `Operator`, and nothing else knows the kind."""
