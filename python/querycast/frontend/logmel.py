"""The front end for 16-bit audio: an integer log-mel spectrogram."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from querycast.frontend.base import Frontend, c_defines, c_table

_OCTAVE_STEPS = 12  # int8 steps to a doubling of power: about 0.25 dB each, and 64 dB in all
_QUIETEST = -40 * _OCTAVE_STEPS  # 120 dB below full scale, and so below any 16-bit sound
_WINDOW_SECONDS, _HOP_SECONDS = 0.025, 0.02
_MAX_FRAMES = 128
_BANDS = 32


class LogMel(Frontend):
    """Mel-band levels (frames, bands, 1) under a Hann window of 2^`window_bits` samples.

    A level is 12 log₂ of a band's power, where 0 is that of a full-scale sine's own bin. Output
    127 is the clip's highest level or `least_top`, whichever is more, and −128 is 255 below that.
    """

    kind = "logmel"
    raw_dtype = np.dtype("<i2")

    sample_rate: float = Field(gt=0, le=1e7)
    window_bits: int = Field(ge=7, le=12)
    hop: int = Field(ge=1, le=1 << 24)
    bands: int = Field(ge=1, le=128)
    least_top: int = Field(ge=_QUIETEST, le=4 * _OCTAVE_STEPS)

    def model_post_init(self, context: Any) -> None:
        super().model_post_init(context)
        if len(self.raw_shape) != 1 or self.shape[0] > _MAX_FRAMES:
            raise ValueError(f"audio is one channel of at most {_MAX_FRAMES} frames")
        if not self._root_weights().any(axis=1).all():
            raise ValueError("a mel band is narrower than the window can resolve")

    @property
    def window(self) -> int:
        return 1 << self.window_bits

    @property
    def shape(self) -> tuple[int, ...]:
        return 1 + max(self.raw_shape[0] - self.window, 0) // self.hop, self.bands, 1

    @property
    def scratch_bytes(self) -> int:
        return 4 * self.window + 2 * math.prod(self.shape)

    def describe(self) -> str:
        return f"{self.raw_shape[0]} int16 samples of mono audio at {self.sample_rate:g} Hz"

    def constants(self) -> list[str]:
        weights = self._root_weights()
        turns = np.arange(self.window // 4 + 1) / self.window
        return [
            c_defines(
                SAMPLES=self.raw_shape[0],
                WINDOW_BITS=self.window_bits,
                WINDOW=self.window,
                HOP=self.hop,
                FRAMES=self.shape[0],
                BANDS=self.bands,
                OCTAVE_STEPS=_OCTAVE_STEPS,
                FULL_SCALE=58 * _OCTAVE_STEPS,  # such a sine's bin has a magnitude of 2^29
                LEAST_TOP=self.least_top,
            ),
            c_table("uint16_t", "cosines", np.rint(32768 * np.cos(2 * np.pi * turns))),
            c_table("uint16_t", "first_bins", (weights > 0).argmax(axis=1)),
            c_table("uint16_t", "bin_counts", (weights > 0).sum(axis=1)),
            c_table("uint16_t", "root_weights", weights[weights > 0]),
        ]

    def _root_weights(self) -> NDArray[np.float64]:
        """(bands, bins): square roots of the triangular filters, in units of 2⁻¹⁵.

        Roots let the C weight amplitudes, which fit 32 bits where powers do not.
        """
        bins = np.arange(self.window // 2 + 1)
        mels = np.log1p(bins * self.sample_rate / self.window / 700)
        # The window leaks a constant offset into bins 0 and 1, so the first band starts there.
        edges, spacing = np.linspace(mels[1], mels[-1], self.bands + 2, retstep=True)
        triangles = np.maximum(1 - np.abs(mels - edges[1:-1, None]) / spacing, 0)
        return np.rint(32768 * np.sqrt(triangles))


def logmel_frontend(length: int, sample_rate: float, least_top: int = _QUIETEST) -> LogMel:
    """For clips of `length` samples. Long clips get longer frames rather than more of them."""
    hop = max(round(_HOP_SECONDS * sample_rate), -(-length // _MAX_FRAMES))
    window_bits = math.ceil(math.log2(max(_WINDOW_SECONDS * sample_rate, hop)))
    return LogMel(
        raw_shape=(length,),
        scale=1 / 64,
        zero_point=-128,
        sample_rate=sample_rate,
        window_bits=min(max(window_bits, 7), 12),
        hop=hop,
        bands=_BANDS,
        least_top=least_top,
    )


def fit_logmel(clips: NDArray[np.int16], labels: NDArray[np.int32], sample_rate: float) -> Frontend:
    """Evens out the loudness of `clips` (n, length), unless loudness tells their classes apart."""
    peaks = _peak_levels(clips, sample_rate)
    class_means = np.bincount(labels, peaks) / np.maximum(np.bincount(labels), 1)
    telling = class_means[labels].var() > peaks.var() / 2
    least_top = round(np.quantile(peaks, 0.9 if telling else 0.01))
    return logmel_frontend(clips.shape[1], sample_rate, least_top)


def _peak_levels(clips: NDArray[np.int16], sample_rate: float) -> NDArray[np.int64]:
    """(n,): each clip's highest level, as far down as 8 bits can show it."""
    ceiling = 2 * _OCTAVE_STEPS  # no band of any clip is louder
    outputs = logmel_frontend(clips.shape[1], sample_rate, ceiling).apply(clips)
    return outputs.max(axis=(1, 2, 3)).astype(np.int64) - 127 + ceiling
