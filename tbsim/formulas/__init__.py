"""Users' formulas: parsed into trees, and computed from tables of operations. Never `eval`."""
