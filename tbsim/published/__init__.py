"""The four papers, recomputed. Only what they print is stored."""
