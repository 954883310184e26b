"""Accuracy, cost and time of `querycast run` on each data set, beside a linear classifier.

Run: python benchmarks/accuracy.py DATA [--keep FOLDER]
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from statistics import mean
from typing import Any

from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression

from markdown import table
from querycast import api
from querycast.config import Settings
from querycast.data import load_splits
from querycast.frontend import fit_frontend

Result = dict[str, Any]


@dataclass(frozen=True)
class Case:
    """`data` is a name in DATA, or None for digits. A drawn test part needs several seeds."""

    data: str | None
    tested_on: str
    seeds: int = 3
    settings: dict[str, str] = field(default_factory=dict)

    @property
    def title(self) -> str:
        changes = [f"`{key}={value}`" for key, value in self.settings.items()]
        return ", ".join([f"`{self.data}`" if self.data else "digits", *changes])


SETS = {
    "digits": Case(None, "unseen samples"),
    "modelnet10": Case("modelnet10.npz", "its test split", 1),
    "modelnet10-views": Case("modelnet10-views", "its test folders", 1),
    "eth80": Case("eth80", "unseen objects"),
    "fsdd": Case("fsdd", "unseen speakers"),
    "fsdd-takes": Case("fsdd", "unseen takes", settings={"data.group": "none"}),
    "daily-sports": Case("daily-sports", "unseen people"),
    "phone-motion": Case("phone-motion", "its test folder", 1),
}
SIZES = {
    size: Case("daily-sports", "unseen people", 1, {"model.size": size})
    for size in ("tiny", "small", "large")
}


def run_command(source: Path | None, case: Case, seed: int, project: Path) -> Result:
    """`querycast run` in a process of its own, so that its time and memory are its own."""
    command = [sys.executable, "-m", "querycast", "run", *([str(source)] if source else [])]
    command += ["--out", str(project), "--seed", str(seed), "--json"]
    command += [f"--set={key}={value}" for key, value in case.settings.items()]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        assert process.stdout
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if not output or os.waitstatus_to_exitcode(status) not in (0, 1):  # 1 is a mismatch
        raise SystemExit(f"failed: {' '.join(command)}")
    peak = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return json.loads(output) | {"seconds": usage.ru_utime + usage.ru_stime, "megabytes": peak}


def linear_accuracy(source: Path | None, case: Case, seed: int) -> float:
    """Logistic regression on the same parts and the same front end."""
    splits = load_splits(source, Settings().changed(case.settings).data, seed)
    frontend = fit_frontend(splits)
    train, test = (
        frontend.dequantize(frontend.apply(part.x)).reshape(len(part), -1)
        for part in (splits.train, splits.test)
    )
    centre = train.mean(axis=0)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        fitted = LogisticRegression(class_weight="balanced").fit(train - centre, splits.train.y)
    return float(fitted.score(test - centre, splits.test.y))


def measure(name: str, case: Case, seed: int, data: Path, folder: Path) -> Result:
    """Leaves the project and its figures in `folder`, and reuses figures that are there."""
    project, record = folder / f"{name}-{seed}", folder / f"{name}-{seed}.json"
    if not record.exists():
        source = data / case.data if case.data else None
        result = run_command(source, case, seed, project)
        result["linear"] = linear_accuracy(source, case, seed)
        if seed == 0:
            result["bench"] = api.bench(project)
        record.write_text(json.dumps(result), "utf-8")
    return dict(json.loads(record.read_text("utf-8")))


def with_interval(run: Result) -> str:
    low, high = run["view_accuracy_interval"]
    return f"{run['view_accuracy']:.3f} ({low:.2f}–{high:.2f})"


def device_cost(run: Result) -> list[str]:
    bench = run["bench"]
    sizes = (f"{bench[key] / 1024:.0f}" for key in ("flash_bytes", "ram_bytes"))
    return [*sizes, f"{bench['instructions'] / 1e6:.2f}"]


COST_HEADS = ["Flash, KB", "RAM, KB", "Million instructions"]


def accuracy_table(runs: dict[str, list[Result]]) -> str:
    heads = ["Data", "Tested on", "int8, each seed (95% interval)", "int8", "Float", "Linear"]
    keys = "view_accuracy", "float_view_accuracy", "linear"
    rows = [
        [
            SETS[name].title,
            SETS[name].tested_on,
            ", ".join(map(with_interval, seeds)),
            *(f"{mean(run[key] for run in seeds):.3f}" for key in keys),
        ]
        for name, seeds in runs.items()
    ]
    return table(heads, rows, 3)


def cost_table(runs: dict[str, list[Result]]) -> str:
    heads = ["Data", *COST_HEADS, "Mismatches", "`run`, CPU seconds", "Largest process, MB"]
    rows = [
        [
            SETS[name].title,
            *device_cost(seeds[0]),
            str(sum(run["mismatches"] for run in seeds)),
            *(f"{max(run[key] for run in seeds):.0f}" for key in ("seconds", "megabytes")),
        ]
        for name, seeds in runs.items()
    ]
    return table(heads, rows)


def sizes_table(runs: dict[str, Result]) -> str:
    rows = [[f"`{size}`", with_interval(run), *device_cost(run)] for size, run in runs.items()]
    return table(["`model.size`", "int8 accuracy (95% interval)", *COST_HEADS], rows)


def measure_all(data: Path, folder: Path) -> dict[str, str]:
    runs = {
        name: [measure(name, case, seed, data, folder) for seed in range(case.seeds)]
        for name, case in SETS.items()
    }
    sizes = {size: measure(size, case, 0, data, folder) for size, case in SIZES.items()}
    sizes |= {"medium": runs["daily-sports"][0], "large": sizes.pop("large")}
    return {
        "accuracy": accuracy_table(runs),
        "accuracy-cost": cost_table(runs),
        "model-sizes": sizes_table(sizes),
    }


def tables(data: Path | None) -> dict[str, str]:
    """Every block needs the outside data."""
    with tempfile.TemporaryDirectory() as folder:
        return measure_all(data, Path(folder)) if data else {}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of data sets")
    parser.add_argument("--keep", type=Path, help="keep the projects here, and resume from it")
    arguments = parser.parse_args()
    if arguments.keep:
        arguments.keep.mkdir(parents=True, exist_ok=True)
    blocks = (
        measure_all(arguments.data, arguments.keep) if arguments.keep else tables(arguments.data)
    )
    print(*blocks.values(), sep="\n\n")


if __name__ == "__main__":
    main()
