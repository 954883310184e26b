"""A trained model: what a device runs, and what only the server runs."""

from __future__ import annotations

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from querycast.frontend import Frontend


@dataclass(frozen=True)
class Mixture:
    """Gaussian classes with one covariance. `(feature - centre) @ whiten` has unit covariance."""

    centre: NDArray[np.float64]  # (d,), in the feature's real units
    whiten: NDArray[np.float64]  # (d, d)
    means: NDArray[np.float64]  # (classes, d), whitened
    projection: NDArray[np.float64]  # (l, d), orthonormal rows: the paper's P


@dataclass(frozen=True)
class Model:
    """A device computes reading → `frontend` → `feature` → `key`, all but the first .tflite.

    `key`, `query` and `classifier` take the feature with its own scale and zero point. Keys and
    queries have zero point 0, so a score needs no correction. A neural model has an affine
    `classifier` that gives logits; a Gaussian one has a `mixture` instead.
    """

    classes: list[str]
    frontend: Frontend
    feature: bytes
    key: bytes
    query: bytes
    classifier: bytes | None = None
    mixture: Mixture | None = None

    @property
    def kind(self) -> str:
        return "neural" if self.mixture is None else "gaussian"

    @cached_property
    def id(self) -> int:
        """32 bits that change whenever what a device computes does."""
        frontend = json.dumps(self.frontend.to_json(), sort_keys=True).encode()
        digest = hashlib.sha256(frontend + self.feature + self.key).digest()
        return int.from_bytes(digest[:4], "big")
