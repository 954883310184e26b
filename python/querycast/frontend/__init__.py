"""Front ends: the generated C that turns a sensor's raw reading into an encoder's int8 input."""

from __future__ import annotations

from typing import TYPE_CHECKING

from querycast.frontend.base import Frontend
from querycast.frontend.direct import image_frontend, passthrough
from querycast.frontend.logmel import fit_logmel
from querycast.frontend.scaling import fit_scaling

if TYPE_CHECKING:
    from querycast.data import Splits

__all__ = ["Frontend", "fit_frontend", "image_frontend", "passthrough"]


def fit_frontend(splits: Splits) -> Frontend:
    """The front end for this kind of signal, fitted to the training part alone."""
    readings = splits.train.x
    if splits.kind == "image":
        return image_frontend(readings.shape[1:])
    if splits.kind == "audio":
        assert splits.sample_rate is not None
        return fit_logmel(readings, splits.train.y, splits.sample_rate)
    return fit_scaling(readings)
