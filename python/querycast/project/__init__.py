"""The project folder: its format, its lock, and noticing what is stale."""

from querycast.project.project import Project
from querycast.project.records import Calibration
from querycast.project.trained import Trained

__all__ = ["Calibration", "Project", "Trained"]
