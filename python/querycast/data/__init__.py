"""Reads labelled data as users have it, and splits it. `docs/data.md` describes the layouts."""

from querycast.data.load import Inspection, inspect_data, load_splits
from querycast.data.types import Kind, Samples, Splits

__all__ = ["Inspection", "Kind", "Samples", "Splits", "inspect_data", "load_splits"]
