"""Compiles int8 .tflite models to C whose outputs equal TFLite Micro's."""

from querycast.compiler.ctext import identifier
from querycast.compiler.cut import cut_model
from querycast.compiler.pipeline import (
    OPTIMIZATIONS,
    Compiled,
    LayerInfo,
    compile_model,
    write_compiled,
)
from querycast.compiler.reader import read_model
from querycast.compiler.writer import write_model

__all__ = [
    "OPTIMIZATIONS",
    "Compiled",
    "LayerInfo",
    "compile_model",
    "cut_model",
    "identifier",
    "read_model",
    "write_compiled",
    "write_model",
]
