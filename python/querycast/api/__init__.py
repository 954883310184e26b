"""querycast's public Python API. docs/reference.md describes it.

Each function is one command, and returns what that command prints with `--json`. `settings` maps
"section.key" to a value, as `--set` does. Bad input raises `QuerycastError`.
"""

from querycast.api.firmware import build, doctor, emulate, flash, generate
from querycast.api.kernels import bench, compile_model
from querycast.api.models import calibrate, inspect, open_server, train
from querycast.api.rates import hil, simulate
from querycast.api.studies import paper, report, run, sweep
from querycast.errors import QuerycastError
from querycast.server.server import Answer, Question, Server, Slots

__all__ = [
    "Answer",
    "QuerycastError",
    "Question",
    "Server",
    "Slots",
    "bench",
    "build",
    "calibrate",
    "compile_model",
    "doctor",
    "emulate",
    "flash",
    "generate",
    "hil",
    "inspect",
    "open_server",
    "paper",
    "report",
    "run",
    "simulate",
    "sweep",
    "train",
]
