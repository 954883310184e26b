"""Commands that make firmware, or talk to boards."""

import signal
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from querycast.cli import show
from querycast.cli.shell import Baud, Board, Folder, Frames, Json, Out, Seed, Set, changes, finish

app = typer.Typer()

Port = Annotated[str | None, typer.Option(metavar="P", help="A serial port or pyserial URL.")]
_OPTIMIZE = "`size`, or `speed` to spend more flash."


@app.command()
def generate(folder: Folder, set_: Set = None, as_json: Json = False) -> None:
    """Write the C and platformio.ini, keeping your edits."""
    from querycast import api

    finish(api.generate(folder, settings=changes(set_)), as_json, show.generated)


@app.command()
def build(
    folder: Folder, board: Board = "nrf52840", set_: Set = None, as_json: Json = False
) -> None:
    """Build the firmware through PlatformIO."""
    from querycast import api

    finish(api.build(folder, board, settings=changes(set_)), as_json, show.facts)


@app.command()
def flash(
    folder: Folder,
    board: Board,
    port: Port = None,
    force: Annotated[
        bool, typer.Option("--force", help="Allow overwriting a bootloader or SoftDevice.")
    ] = False,
    set_: Set = None,
    as_json: Json = False,
) -> None:
    """Build, upload, and shake hands with the board."""
    from querycast import api

    finish(api.flash(folder, board, port, force=force, settings=changes(set_)), as_json, show.facts)


@app.command()
def hil(
    folder: Folder,
    port: Annotated[
        list[str] | None, typer.Option(metavar="P", help="A flashed board. Repeatable.")
    ] = None,
    emulate: Annotated[
        list[str] | None, typer.Option(metavar="B", help="An emulated board. Repeatable.")
    ] = None,
    twins: Annotated[int, typer.Option(metavar="N", help="Devices for twins to play.")] = 0,
    max_md: Annotated[float | None, typer.Option(metavar="MD", help="Fail above this.")] = None,
    max_fa: Annotated[float | None, typer.Option(metavar="FA", help="Fail above this.")] = None,
    junit: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the checks as JUnit XML.")
    ] = None,
    trace: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Default: DIR/results/trace.jsonl.")
    ] = None,
    baud: Baud = 115_200,
    frames: Frames = 1000,
    set_: Set = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Measure rates on boards, and check every byte against the twin."""
    from querycast import api

    result = api.hil(
        folder,
        ports=port or (),
        emulate=emulate or (),
        settings=changes(set_),
        frames=frames,
        seed=seed,
        twins=twins,
        baud=baud,
        trace=trace,
        max_md=max_md,
        max_fa=max_fa,
        junit=junit,
    )
    finish(result, as_json, show.rates, show.link)


@app.command()
def emulate(
    folder: Folder,
    board: Board = "nrf52840",
    pty: Annotated[
        bool, typer.Option("--pty", help="Serve on a pty, not a loopback socket.")
    ] = False,
    set_: Set = None,
    as_json: Json = False,
) -> None:
    """Serve an emulated board for your own tools, until Ctrl-C. Prints its URL.

    SIGUSR1 resets the board.
    """
    from querycast import api

    with (
        api.emulate(folder, board, pty=pty, settings=changes(set_)) as emulator,
        suppress(KeyboardInterrupt),
    ):
        if hasattr(signal, "SIGUSR1"):
            signal.signal(signal.SIGUSR1, lambda *_: emulator.reset())
        finish(
            {"board": board, "url": emulator.url},
            as_json,
            lambda _: print(emulator.url, flush=True),
        )
        emulator.wait()


@app.command()
def bench(
    target: Annotated[
        Path, typer.Argument(metavar="DIR|MODEL", help="A project, or an int8 .tflite file.")
    ],
    port: Port = None,
    emulate: Annotated[
        str | None, typer.Option(metavar="B", help="A board or core. Default: nrf52840.")
    ] = None,
    compiler: Annotated[str | None, typer.Option(metavar="CC", help="`gcc` or `zig`.")] = None,
    optimize: Annotated[str | None, typer.Option(metavar="FOR", help=_OPTIMIZE)] = None,
    baud: Baud = 115_200,
    set_: Set = None,
    as_json: Json = False,
) -> None:
    """Measure the cost on the device, layer by layer."""
    from querycast import api

    result = api.bench(
        target,
        port=port,
        emulate=emulate,
        compiler=compiler,
        optimize=optimize,
        baud=baud,
        settings=changes(set_),
    )
    finish(result, as_json, show.layers, show.facts)


@app.command("compile")
def compile_(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="An int8 .tflite file.")],
    out: Out,
    name: Annotated[
        str | None, typer.Option(help="The C prefix. Default: the file's name.")
    ] = None,
    optimize: Annotated[str, typer.Option(metavar="FOR", help=_OPTIMIZE)] = "size",
    as_json: Json = False,
) -> None:
    """Compile any supported int8 model to self-contained C."""
    from querycast import api

    finish(
        api.compile_model(model, out=out, name=name, optimize=optimize),
        as_json,
        show.facts,
        show.files,
    )


@app.command()
def doctor(as_json: Json = False) -> None:
    """Check toolchains, emulators, ports and permissions."""
    from querycast import api

    finish(api.doctor(), as_json, show.diagnosis)
