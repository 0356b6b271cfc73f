"""The format of a config, its cases and its overrides. Nothing here is numerical."""
