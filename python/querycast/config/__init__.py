"""Settings: their definitions, their validation and `querycast.toml`."""

from querycast.config.settings import Settings, needs_training, parse_assignments

__all__ = ["Settings", "needs_training", "parse_assignments"]
