"""The compiled loops. Importing any module here imports numba, so callers do that late."""
