"""Compiles int8 .tflite models to C whose outputs equal TFLite Micro's."""

from querycast.compiler.reader import read_model
from querycast.compiler.writer import write_model

__all__ = ["read_model", "write_model"]
