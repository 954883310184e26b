"""Rates and their 95% intervals.

A rate is uncertain for two reasons: frames are random, and the test objects are a sample of all
that might be seen. The variance is that between frames, plus that between objects in each role
that they play: as the example, as what the positives see, and as what a sender saw.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

from querycast.arrays import Floats
from querycast.simulate.tally import COLUMNS, SENDER_COLUMNS, Clusters, Tally

# key: (numerator, denominator)
SHARES = {
    "md": ("missed", "positives"),
    "fa": ("false", "negatives"),
    "false_discovery": ("false_share", "answered"),
    "accuracy": ("correct", "frames"),
    "empty_frames": ("empty", "frames"),
}
RATES = SHARES | {
    "true_positives": ("true", "frames"),
    "packets_per_true_positive": ("replicas", "true"),
}
_BASELINES = {
    "query_free": (1, list(RATES)),
    "perfect_matching": (2, list(RATES)),
    "query_alone": (-1, ["accuracy"]),
}
_STAGES = ("positives", "heard", "matched", "sent", "true")
_LOSSES = ("downlink", "matching", "access", "collision")


@dataclass(frozen=True)
class Estimate:
    value: float
    low: float
    high: float
    frame_share: float  # of the variance: the part that more frames would remove


def summarise(sums: Tally, clusters: Clusters, classes: list[str]) -> dict[str, Any]:
    """The result of a run. A rate with nothing to count, as MD without positives, is None."""
    result = {"frames": sums.frames, **_rates(sums, clusters, 0, list(RATES))}
    if sums.products.shape[0] > 2:
        result["baselines"] = {name: _rates(sums, clusters, *of) for name, of in _BASELINES.items()}
        result["baselines"]["perfect_matching"]["intervals"] |= {
            "fa": [0.0, 0.0],
            "false_discovery": [0.0, 0.0],
        }
    by_class = [
        dict(zip(COLUMNS, row, strict=True)) for row in sums.by_example[:, :, 0].sum(axis=1)
    ]
    left = [sum(row[stage] for row in by_class) for stage in _STAGES]
    result["lost"] = {
        name: _ratio(left[at] - left[at + 1], left[0]) for at, name in enumerate(_LOSSES)
    }
    result["by_class"] = {
        name: {"frames": int(row["frames"])}
        | {
            key: _ratio(*map(row.__getitem__, RATES[key]))
            for key in ("true_positives", "md", "fa", "accuracy")
        }
        for name, row in zip(classes, by_class, strict=True)
    }
    return result


def estimate(sums: Tally, clusters: Clusters, key: str, scheme: int = 0) -> Estimate | None:
    top, bottom = (COLUMNS.index(name) for name in RATES[key])
    totals = sums.by_example[:, :, scheme].sum(axis=(0, 1))
    if not totals[bottom]:
        return None
    value = float(totals[top] / totals[bottom])
    residual = np.zeros(len(COLUMNS))  # picks numerator − value × denominator from a row
    residual[top], residual[bottom] = 1, -value
    noise = max(float(residual @ sums.products[scheme] @ residual), 0)
    roles = [sums.by_example, sums.by_object] if clusters.pool.grouped else [sums.by_example]
    variance = noise + sum(
        _between(role[:, :, scheme], residual, noise, clusters) for role in roles
    )
    if scheme == 0:
        variance += _between_senders(sums, clusters, RATES[key][0])
    error = math.sqrt(variance) / totals[bottom]
    classes = len(clusters.share)
    freedom = min(
        max(np.count_nonzero(clusters.share) - classes, classes - 1), max(sums.frames - 1, 1)
    )
    quantile = float(stdtrit(freedom, 0.975))
    if key in SHARES:
        low, high = _wilson(value, error, quantile, min(sums.frames, clusters.objects))
    else:
        low, high = max(value - quantile * error, 0), value + quantile * error
    # With no spread to go by, the interval rests on the frames or the objects, whichever are fewer.
    frame_share = noise / variance if variance else float(sums.frames < clusters.objects)
    return Estimate(value, float(low), float(high), frame_share)


def _rates(sums: Tally, clusters: Clusters, scheme: int, keys: list[str]) -> dict[str, Any]:
    found = {key: estimate(sums, clusters, key, scheme) for key in keys}
    intervals = {key: [each.low, each.high] for key, each in found.items() if each}
    return {key: each and each.value for key, each in found.items()} | {"intervals": intervals}


def _ratio(top: float, bottom: float) -> float | None:
    return float(top / bottom) if bottom else None


def _spread(centred: Floats, clusters: Clusters) -> float:
    """The sum of squares of (classes, blocks), corrected for the means that were taken out."""
    blocks = np.count_nonzero(clusters.share, axis=1)
    return float((centred**2).sum(axis=1) @ (blocks / np.maximum(blocks - 1, 1)))


def _between(sums: Floats, residual: Floats, noise: float, clusters: Clusters) -> float:
    """The variance between clusters beyond frame noise, from sums (classes, blocks, columns).

    Classes are fixed, so each is centred on its own mean. One with a single object cannot be: its
    distance from the others then stands in for the spread between objects.
    """
    frames, errors = sums[..., COLUMNS.index("frames")], sums @ residual
    several = np.count_nonzero(clusters.share, axis=1) > 1
    means = several * errors.sum(axis=1) / np.maximum(frames.sum(axis=1), 1)
    within = noise - float(frames.sum(axis=1) @ means**2)
    return max(_spread(errors - frames * means[:, None], clusters) - within, 0)


def _between_senders(sums: Tally, clusters: Clusters, numerator: str) -> float:
    column = "true" if numerator == "missed" else numerator
    if column not in SENDER_COLUMNS or (column == "true" and clusters.pool.grouped):
        return 0.0  # the positives' object is already counted
    at = SENDER_COLUMNS.index(column)
    sent = sums.by_sender[..., at]
    centred = sent - clusters.share * sent.sum(axis=1, keepdims=True)
    return max(_spread(centred, clusters) - float(sums.sender_squares[at]), 0)


def _wilson(share: float, error: float, quantile: float, draws: int) -> tuple[float, float]:
    """Wilson's interval at the sample size that `error` implies, or `draws` if it implies none."""
    size = share * (1 - share) / error**2 if error and 0 < share < 1 else draws
    pull = quantile**2 / size
    half = math.sqrt(pull * share * (1 - share) + pull**2 / 4)
    low, high = ((share + pull / 2 + sign * half) / (1 + pull) for sign in (-1, 1))
    return min(max(low, 0), share), max(min(high, 1), share)
