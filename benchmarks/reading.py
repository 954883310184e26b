"""Time and memory to read a folder of WAV files, beside a plain soundfile loop.

Run: python benchmarks/reading.py
"""

from __future__ import annotations

import json
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import soundfile

from querycast.config.data import DataSettings
from querycast.data import inspect_data, load_splits

COUNTS = (3_000, 30_000)
RATE = 8_000
REPEATS = 3


def plain_loop(folder: Path) -> int:
    sounds = [soundfile.read(path, dtype="int16")[0] for path in sorted(folder.iterdir())]
    return sum(sound.nbytes for sound in sounds)


def inspect(folder: Path) -> int:
    inspect_data(folder, DataSettings(), 0)
    return 0


def load(folder: Path) -> int:
    splits = load_splits(folder, DataSettings(), 0)
    parts = (splits.train, splits.validation, splits.calibration, splits.test)
    return sum(part.x.nbytes for part in parts)


# Each returns the bytes of samples that it hands back.
READERS: dict[str, Callable[[Path], int]] = {
    "plain `soundfile.read` loop": plain_loop,
    "`inspect_data`": inspect,
    "`load_splits`": load,
}


def write_clips(folder: Path, count: int) -> None:
    """Noise of 0.25 to 0.65 s, named label_speaker_take."""
    rng = np.random.default_rng(0)
    speakers = ["ada", "ben", "cai", "dev", "eli", "fay"]
    for clip in range(count):
        samples = rng.integers(-8000, 8000, rng.integers(2000, 5200), np.int16)
        name = f"{clip % 10}_{speakers[clip // 10 % 6]}_{clip // 60}.wav"
        with (folder / name).open("wb") as stream:
            soundfile.write(stream, samples, RATE, format="WAV")


def peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage starts from the parent's peak
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def measure_here(reader: str, folder: Path) -> dict[str, float]:
    before, start = peak_megabytes(), time.process_time()
    returned = READERS[reader](folder)
    return {
        "seconds": time.process_time() - start,
        "memory": peak_megabytes() - before,
        "returned": returned / 2**20,
    }


def measure(reader: str, folder: Path) -> dict[str, float]:
    """The quickest of a few runs, each in a fresh process so that it has its own peak."""
    command = [sys.executable, __file__, reader, str(folder)]
    runs = [json.loads(subprocess.check_output(command)) for _ in range(REPEATS)]
    return min(runs, key=lambda run: run["seconds"])


def tables() -> dict[str, str]:
    lines = [
        "| WAV files | Reader | CPU seconds | Peak memory over imports, MB | Samples returned, MB |",
        "| ---: | --- | ---: | ---: | ---: |",
    ]
    for count in COUNTS:
        with tempfile.TemporaryDirectory() as folder:
            write_clips(Path(folder), count)
            for reader in READERS:
                run = measure(reader, Path(folder))
                returned = f"{run['returned']:.0f}" if run["returned"] else "none"
                figures = f"{run['seconds']:.2f} | {run['memory']:.0f} | {returned}"
                lines.append(f"| {count:,} | {reader} | {figures} |")
    return {"reading": "\n".join(lines)}


def main() -> None:
    if len(sys.argv) == 3:
        print(json.dumps(measure_here(sys.argv[1], Path(sys.argv[2]))))
    else:
        print(*tables().values(), sep="\n\n")


if __name__ == "__main__":
    main()
