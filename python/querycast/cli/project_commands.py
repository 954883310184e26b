"""Commands from data to a calibrated project and its simulated rates."""

from typing import Annotated

import typer

from querycast.cli import show
from querycast.cli.shell import Data, Folder, Frames, Json, Out, Seed, Set, changes, finish

app = typer.Typer()


@app.command()
def run(
    out: Out,
    data: Data = None,
    set_: Set = None,
    seed: Seed = 0,
    frames: Frames = 1000,
    as_json: Json = False,
) -> None:
    """Go from data to a report, through an emulated nRF52840."""
    from querycast import api

    result = api.run(data, out=out, settings=changes(set_), frames=frames, seed=seed)
    finish(result, as_json, show.training, show.calibration, show.rates, show.link, show.files)


@app.command()
def inspect(data: Data = None, set_: Set = None, seed: Seed = 0, as_json: Json = False) -> None:
    """Show the classes, groups and splits that would be read."""
    from querycast import api

    finish(api.inspect(data, settings=changes(set_), seed=seed), as_json, show.inspection)


@app.command()
def train(
    out: Out, data: Data = None, set_: Set = None, seed: Seed = 0, as_json: Json = False
) -> None:
    """Make a project of int8 encoders and held-out samples."""
    from querycast import api

    finish(api.train(data, out=out, settings=changes(set_), seed=seed), as_json, show.training)


@app.command()
def calibrate(
    folder: Folder,
    target_md: Annotated[
        float | None, typer.Option(metavar="MD", help="Also say how many slots this MD needs.")
    ] = None,
    set_: Set = None,
    seed: Annotated[int, typer.Option(hidden=True)] = 0,  # a common flag; calibration has its own
    as_json: Json = False,
) -> None:
    """Choose τ and Λ for the settings."""
    from querycast import api

    result = api.calibrate(folder, settings=changes(set_), target_md=target_md)
    finish(result, as_json, show.calibration)


@app.command()
def simulate(
    folder: Folder,
    frames: Annotated[
        int | None,
        typer.Option(metavar="N", help="Frames to play. Default: 20,000, or as --precision needs."),
    ] = None,
    precision: Annotated[
        float | None,
        typer.Option(metavar="P", help="Stop once MD, FA and accuracy are known to ± P."),
    ] = None,
    threads: Annotated[int | None, typer.Option(metavar="N", help="Default: all cores.")] = None,
    set_: Set = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Measure rates on twins: the firmware's C, run on the host."""
    from querycast import api

    result = api.simulate(
        folder,
        settings=changes(set_),
        frames=frames,
        seed=seed,
        precision=precision,
        threads=threads,
    )
    finish(result, as_json, show.rates)
