"""Yearly series from the files that publishers serve and spreadsheets save."""
