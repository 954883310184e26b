"""What a model costs on a device: instructions, flash and RAM."""

from querycast.bench.core import CORES, Call, Core
from querycast.bench.model import LayerCost, ModelCost, bench_model

__all__ = ["CORES", "Call", "Core", "LayerCost", "ModelCost", "bench_model"]
