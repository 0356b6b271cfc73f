"""Files into checked values that remember their lines."""
