"""The simulator's speed in the paper's setting, beside NumPy one frame at a time."""

from __future__ import annotations

import math
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np

from markdown import table
from querycast.calibrate.calibrator import Calibrator
from querycast.config import Settings
from querycast.project import Project
from querycast.simulate.experiment import Experiment
from querycast.simulate.loop import cores, simulate
from querycast.training import train_model

PAPER = {"policy.kind": "paper", "uplink.degrees": "x^3"}
REPEATS = 5


def numpy_peer(project: Project, tau: float, frames: int) -> float:
    """The paper's scheme alone, in floating point. Gives the true positives a frame.

    It draws only what it needs: keys for all devices, and the rest of a feature if it arrives.
    """
    assert project.model.mixture
    settings, random = project.settings, np.random.default_rng(0)
    means, projection = project.model.mixture.means, project.model.mixture.projection
    centres, (classes, size), dim = means @ projection.T, means.shape, len(projection)
    devices, slots, found = settings.scene.devices, settings.uplink.slots, 0
    for _ in range(frames):
        label = random.integers(classes)
        example = means[label] + random.standard_normal(size)
        positive = random.random(devices) < settings.scene.p_pos
        seen = np.where(positive, label, (label + random.integers(1, classes, devices)) % classes)
        keys = centres[seen] + random.standard_normal((devices, dim))
        close = ((keys - projection @ example) ** 2).sum(axis=1) <= -dim * math.log(tau)
        senders = np.flatnonzero(close & (random.random(devices) >= settings.downlink.error))
        on_air = random.random((len(senders), slots)).argsort(axis=1) < 3
        arrived = np.zeros(len(senders), bool)
        while (alone := on_air[:, on_air.sum(axis=0) == 1].any(axis=1)).any():
            arrived |= alone
            on_air[alone] = False
        received = senders[arrived]
        if len(received):
            features = means[seen[received]] + random.standard_normal((len(received), size))
            features += (keys[received] - features @ projection.T) @ projection
            weights = np.exp(-((features - example) ** 2).mean(axis=1))
            ((means - weights @ features / weights.sum()) ** 2).sum(axis=1).argmin()
        found += int(positive[received].sum())
    return found / frames


def timed(work: Callable[[], float], repeats: int = REPEATS) -> tuple[float, float]:
    """The median time in seconds, and what `work` gives."""
    seconds = []
    for _ in range(repeats):
        start, value = time.perf_counter(), work()
        seconds.append(time.perf_counter() - start)
    return median(seconds), value


def calibrated(project: Project) -> Callable[[int, int | None], float]:
    calibration = Calibrator(project).calibrate()

    def play(frames: int, threads: int | None) -> float:
        rates = simulate(Experiment(project, calibration, 0), frames, threads)
        return float(rates["true_positives"])

    play(1, 1)  # encodes the pool
    return play


def speed(project: Project) -> str:
    paper, tau = calibrated(project), Calibrator(project).calibrate().tau
    adaptive = calibrated(project.changed(dict.fromkeys(PAPER)))
    many = f"{cores()} threads"
    runs: dict[str, tuple[int, Callable[[int], float]]] = {
        "NumPy, no baselines, 1 thread": (10_000, lambda count: numpy_peer(project, tau, count)),
        "`simulate`, 1 thread": (100_000, lambda count: paper(count, 1)),
        f"`simulate`, {many}": (100_000, lambda count: paper(count, None)),
        f"`simulate`, adaptive policy, {many}": (100_000, lambda count: adaptive(count, None)),
    }
    rows, peer = [], 0.0
    for name, (frames, play) in runs.items():
        seconds, found = timed(partial(play, frames))
        rate = frames / seconds
        peer = peer or rate
        rows.append([name, f"{round(rate, -2):,.0f}", f"{rate / peer:.1f}×", f"{found:.2f}"])
    return table(["", "Frames a second", "Against NumPy", "True positives"], rows)


def peak_megabytes(work: Callable[[], float]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def scaling(project: Project) -> str:
    rows = []
    for devices in (200, 10_000, 1_000_000):
        slots, frames = devices // 20, 20_000_000 // devices
        play = calibrated(project.changed({"scene.devices": devices, "uplink.slots": slots}))
        seconds, _ = timed(partial(play, frames, 1), 3)
        memory = [peak_megabytes(partial(play, count, 1)) for count in (frames, 5 * frames)]
        each = seconds / frames / devices * 1e9
        rows.append([f"{devices:,}", f"{slots:,}", f"{each:.0f}", *(f"{m:.0f}" for m in memory)])
    heads = ["Devices", "Slots", "ns a device and frame", "Peak MB", "With 5× the frames"]
    return table(heads, rows, 0)


def tables(data: Path | None) -> dict[str, str]:
    settings = Settings().changed(PAPER)
    project = Project(Path(), settings, train_model("gaussian", settings, 0))
    return {"simulator": speed(project), "simulator-scaling": scaling(project)}
