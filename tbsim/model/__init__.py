"""A model is a table of flows. Everything else about it is derived from that table."""
