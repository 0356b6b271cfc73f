"""The writers: the only code that puts results on disk."""
