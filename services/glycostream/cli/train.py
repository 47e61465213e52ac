"""`glycostream train`: fit both models to recordings, and write a model folder."""

from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from glycostream.cli.errors import fail
from glycostream.cli.reading import DateOrder, Files, Patient, Timezone, Unit, print_summary

if TYPE_CHECKING:
    from glycostream.formats.files import ReadOptions
    from glycostream_models.training.recipe import Recipe


def command(
    files: Files,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The model folder to write.", show_default=False)
    ],
    fine_tune: Annotated[
        bool, typer.Option("--fine-tune", help="Start from the shipped weights.")
    ] = False,
    start_from: Annotated[
        Path | None,
        typer.Option("--from", metavar="DIR", help="Fine-tune this model folder instead."),
    ] = None,
    search: Annotated[
        int,
        typer.Option(
            min=0,
            metavar="TRIALS",
            help="Also try so many random settings for the night model, and keep the best.",
        ),
    ] = 0,
    effort: Annotated[
        float, typer.Option(min=0.001, max=100, help="Scales the number of training steps.")
    ] = 1.0,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same weights.")] = 0,
    force: Annotated[
        bool, typer.Option("--force", help="Replace the models already in --out.")
    ] = False,
    patient: Patient = None,
    timezone: Timezone = None,
    unit: Unit = None,
    date_order: DateOrder = None,
) -> None:
    """Train the forecaster and the night model on your own recordings.

    A stopped run carries on when it is started again. Workers load the folder through
    GLYCOSTREAM_MODEL_DIR.
    """
    if absent := [name for name in ("torch", "onnx") if find_spec(name) is None]:
        fail(f"training needs {' and '.join(absent)}: pip install 'glycostream[train]'")
    if search and (fine_tune or start_from):
        fail("--search changes the network's size, so it cannot go with --fine-tune or --from")
    if effort != effort:
        fail("--effort must be a number")

    from glycostream.formats.files import ReadError, ReadOptions
    from glycostream_models import folder
    from glycostream_models.training.recipe import Recipe, TrainingError

    start_from = start_from or (folder.SHIPPED if fine_tune else None)
    try:
        # Whatever can be refused is refused now, before minutes of reading.
        if (out / folder.MANIFEST).exists() and not force:
            fail(f"{out} already holds models; add --force to replace them")
        if start_from:
            folder.read_folder(start_from)
        options = ReadOptions(patient, timezone, unit, date_order)
        _check_writable(out)
        _train(files, options, out, Recipe(seed, effort, search_trials=search), start_from)
    except (ReadError, TrainingError, folder.ModelError) as error:
        fail(error)
    except OSError as error:
        fail(f"cannot write to {out}: {error.strerror}")
    except KeyboardInterrupt:
        typer.echo("Stopped. The same command carries on from the last finished stage.", err=True)
        raise typer.Exit(130) from None
    _describe(out)


def _check_writable(out: Path) -> None:
    from tempfile import TemporaryFile

    out.mkdir(parents=True, exist_ok=True)
    TemporaryFile(dir=out).close()


def _train(
    files: list[Path], options: "ReadOptions", out: Path, recipe: "Recipe", start_from: Path | None
) -> None:
    from rich.console import Console
    from rich.progress import Progress

    from glycostream.formats.files import Summary, read_recordings, total_bytes
    from glycostream.tools.corpus import build_corpus
    from glycostream_models.training.train import train_models

    console, summary = Console(stderr=True), Summary()
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Replaying the recordings", total=total_bytes(files))
        tracks = build_corpus(
            read_recordings(files, options, summary, lambda count: bar.advance(task, count))
        )
        print_summary(summary)

        def show(stage: str, done: int, steps: int) -> None:
            bar.update(task, description=stage, completed=done, total=steps)
            if done == steps:
                console.print(f"{stage}: done", highlight=False)

        train_models(tracks, out, recipe, start_from, show, reuse=False)


def _describe(out: Path) -> None:
    from glycostream_models.folder import read_folder

    figures = read_folder(out)[0].held_out
    lines = [f"Wrote {out}. On the people that each rehearsal left out:"]
    lines += [
        f"  forecast at {minutes} min: RMSE {each['rmse']:.1f} mg/dL"
        f" (last value {each['last_value_rmse']:.1f}), {each['in_band']:.0%} within p10..p90"
        for minutes, each in figures["forecast"].items()
    ]
    lines += [
        f"  predicted_low, {name}: {each['warned']:.0%} of {each['lows']} lows warned,"
        f" {each['in_time']:.0%} in time, {each['false_per_day']:.2f} false a day"
        for name, each in figures["predicted_low"].items()
        if each["lows"]
    ]
    night = figures["night"]
    lines.append(f"  night risk: AUC {night['auc']:.3f} over {night['nights']} nights")
    lines.append("Thresholds were chosen on these same people. Test with `glycostream evaluate`.")
    typer.echo("\n".join(lines))
