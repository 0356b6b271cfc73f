"""The configs that come with tbsim."""

from pathlib import Path


def bundled_configs() -> Path:
    """Their folder: inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
