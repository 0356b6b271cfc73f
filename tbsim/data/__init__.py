"""Series over time, from the tables that publishers serve and people keep."""
