"""Compiling any int8 model to C, and what a model or a project costs on a device."""

from __future__ import annotations

from pathlib import Path

from querycast import compiler
from querycast.api.arguments import Changes, PathLike, Result
from querycast.bench import CORES, bench_model
from querycast.bench.node import bench_board, bench_node
from querycast.boards import BOARDS, EMULATED
from querycast.config import Settings
from querycast.errors import BoardError, ModelError, SettingsError
from querycast.project import Project

MAX_MODEL_BYTES = 256 << 20


def compile_model(
    model: PathLike, *, out: PathLike, name: str | None = None, optimize: str = "size"
) -> Result:
    """Writes self-contained C. `name` defaults to the file's."""
    path = Path(model)
    optimize = Settings().changed({"build.optimize": optimize}).build.optimize
    compiled = compiler.compile_model(
        _read(path), name or path.stem, optimize=optimize, source=str(path)
    )
    compiler.write_compiled(compiled, Path(out))
    sizes = ("input_bytes", "output_bytes", "arena_bytes", "constant_bytes")
    files = [str(Path(out) / file) for file in compiled.files]
    return {"name": compiled.name, "files": files} | {key: getattr(compiled, key) for key in sizes}


def bench(
    target: PathLike,
    *,
    port: str | None = None,
    emulate: str | None = None,
    compiler: str | None = None,
    optimize: str | None = None,
    baud: int = 115_200,
    settings: Changes = None,
) -> Result:
    """What a project or a .tflite file costs: emulated instructions, or a board's cycles."""
    path = Path(target)
    if port and emulate:
        raise SettingsError("--port and --emulate are both given.", "Give one of them.")
    core = _core(emulate or "nrf52840")
    changes = {**(settings or {}), **({"build.optimize": optimize} if optimize else {})}
    if not path.is_dir():
        if port:
            raise BoardError(
                f"a board times the firmware that it runs, and {path} is not a project.",
                f"Train a project with --set model.encoder={path}, flash it, and bench that.",
            )
        optimize = Settings().changed(changes).build.optimize
        return bench_model(_read(path), str(path), core, compiler, optimize).to_json()
    project = Project.open(path, changes)
    model, optimize = project.model, project.settings.build.optimize
    if port:
        return bench_board(port, model, baud=baud, optimize=optimize).to_json()
    return bench_node(model, core, compiler, optimize).to_json()


def _core(name: str) -> str:
    if name not in (*EMULATED, *CORES):
        raise BoardError(
            f"{name!r} cannot be emulated.", f"Choose from {', '.join((*EMULATED, *CORES))}."
        )
    return BOARDS[name].cpu if name in EMULATED else name


def _read(path: Path) -> bytes:
    try:
        if not path.is_file() or path.stat().st_size > MAX_MODEL_BYTES:
            cause = f"is over {MAX_MODEL_BYTES >> 20} MB" if path.is_file() else "is not a file"
            raise ModelError(f"{path} {cause}.", "Give the path of an int8 .tflite model.")
        return path.read_bytes()
    except OSError as error:
        raise ModelError(
            f"cannot read {path}: {error.strerror}.", "Check its permissions."
        ) from error
