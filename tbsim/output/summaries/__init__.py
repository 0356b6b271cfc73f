"""Each result as the tables and sentences that people read, in a terminal or on a page."""
