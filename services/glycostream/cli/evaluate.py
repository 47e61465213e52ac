"""`glycostream evaluate`: measure the models on recordings, and write JSON and an HTML report."""

from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from glycostream.cli.errors import fail
from glycostream.cli.reading import DateOrder, Files, Patient, Timezone, Unit, print_summary

if TYPE_CHECKING:
    from glycostream.formats.files import ReadOptions
    from glycostream_models.evaluation.running import Plan

_TRAINING_LIBRARIES = ("torch", "onnx", "sklearn", "lightgbm", "hmmlearn")


def command(
    files: Files,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="For evaluation.json, report.html and checkpoints.")
    ] = Path("evaluation"),
    shipped: Annotated[
        bool, typer.Option("--shipped", help="Score the shipped models, and train nothing.")
    ] = False,
    model: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Score this model folder, and train nothing.")
    ] = None,
    fine_tune: Annotated[
        bool,
        typer.Option("--fine-tune", help="In each fold, start from the shipped models or --model."),
    ] = False,
    folds: Annotated[
        int | None, typer.Option(min=2, help="Folds of people.", show_default="3")
    ] = None,
    by_data_set: Annotated[
        bool,
        typer.Option("--leave-out-data-sets", help="Make each data set a fold, as a new site."),
    ] = False,
    only: Annotated[
        list[str] | None,
        typer.Option(
            metavar="METHOD",
            help="Run only this; repeat it or use commas. One of served, glucose-only, "
            "no-attention, lightgbm, rules, tziavaras, bondani, rajagopal, abdulwahab, dylag; "
            "or, for the night risk alone, night, night-revision-1, night-lightgbm.",
        ),
    ] = None,
    effort: Annotated[
        float, typer.Option(min=0.001, max=100, help="Scales the number of training steps.")
    ] = 1.0,
    seed: Annotated[int, typer.Option(min=0, max=2**31 - 1, help="Sets the folds too.")] = 0,
    patient: Patient = None,
    timezone: Timezone = None,
    unit: Unit = None,
    date_order: DateOrder = None,
) -> None:
    """Cross-validate the models by patient on your recordings, beside published methods.

    With --shipped or --model, score models that are already trained. A stopped run carries on
    when it is started again.
    """
    from glycostream.formats.files import ReadError, ReadOptions
    from glycostream_models import folder
    from glycostream_models.evaluation.running import Plan, TooFewPeople
    from glycostream_models.serving import open_models
    from glycostream_models.training.recipe import TrainingError

    trains = fine_tune or not (shipped or model)
    if shipped and model:
        fail("give --shipped or --model, not both")
    if folds and not trains:
        fail("--folds is for training, and --shipped and --model train only with --fine-tune")
    if by_data_set and (folds or not trains):
        fail(
            "--leave-out-data-sets trains once for each data set, so it takes no --folds, and "
            "--shipped or --model only with --fine-tune"
        )
    if effort != effort:
        fail("--effort must be a number")
    if trains and (absent := [name for name in _TRAINING_LIBRARIES if not find_spec(name)]):
        fail(
            f"cross-validation needs {', '.join(absent)}: pip install 'glycostream[train]', "
            "or score the shipped models with --shipped"
        )
    weights = model or (folder.SHIPPED if shipped or fine_tune else None)
    plan = Plan(
        _methods(only, trains), (folds or 3) if trains else None, seed, effort, weights, by_data_set
    )
    try:
        if weights:
            open_models(weights)  # Refused now, and not after minutes of reading.
        summary = _evaluate(files, ReadOptions(patient, timezone, unit, date_order), plan, out)
    except TooFewPeople as error:
        fail(f"{error}; give more people, or score the shipped models with --shipped")
    except (ReadError, TrainingError, folder.ModelError) as error:
        fail(error)
    except OSError as error:
        fail(f"cannot write to {out}: {error.strerror}")
    except KeyboardInterrupt:
        typer.echo("Stopped. The same command carries on from the last finished fold.", err=True)
        raise typer.Exit(130) from None
    _describe(summary, out)


def _methods(only: list[str] | None, trains: bool) -> tuple[str, ...]:
    from glycostream_models.evaluation.catalogue import METHODS, NIGHT_METHODS, WITHOUT_TRAINING

    offered = tuple(METHODS) if trains else WITHOUT_TRAINING
    asked = [name.strip().lower() for names in only or offered for name in names.split(",")]
    without = "" if trains else "without training, "
    if trains and NIGHT_METHODS.keys() & asked:
        offered, without = tuple(NIGHT_METHODS), "for the night risk alone, "
    if unknown := [repr(name) for name in asked if name not in offered]:
        fail(f"{without}--only takes {', '.join(offered)}; not {', '.join(unknown)}")
    return tuple(name for name in offered if name in asked)


def _evaluate(files: list[Path], options: "ReadOptions", plan: "Plan", out: Path) -> dict[str, Any]:
    from tempfile import TemporaryFile

    from rich.console import Console
    from rich.progress import Progress

    from glycostream.formats.files import Summary, read_recordings, total_bytes
    from glycostream.tools.corpus import build_corpus
    from glycostream_models.evaluation.output import write_results
    from glycostream_models.evaluation.running import run

    console, read, size = Console(stderr=True), Summary(), total_bytes(files)
    out.mkdir(parents=True, exist_ok=True)
    TemporaryFile(dir=out).close()
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Replaying the recordings", total=size)
        tracks = build_corpus(read_recordings(files, options, read, lambda n: bar.advance(task, n)))
    print_summary(read)
    if not tracks:
        fail("the files hold no glucose readings")
    results = run(tracks, plan, out / "work", lambda step: typer.echo(f"Running {step}", err=True))
    if not results.predictions:
        fail("; ".join(results.skipped))
    typer.echo("Scoring", err=True)
    return write_results(results, out)


def _describe(summary: dict[str, Any], out: Path) -> None:
    from rich.console import Console
    from rich.table import Table

    from glycostream_models.evaluation.output import JSON_FILE, REPORT_FILE
    from glycostream_models.evaluation.report.tables import headline

    figures = headline(summary)
    if figures.rows:
        table = Table("With 95% intervals", *figures.head, box=None)
        for label, cells in figures.rows:
            table.add_row(label, *(f"{v} ({span})" if span else v for v, span in cells))
        Console(width=120).print(table)
    for note in summary["notes"]:
        typer.echo(f"note: {note}", err=True)
    typer.echo(f"Wrote {out / REPORT_FILE} and {out / JSON_FILE}")
