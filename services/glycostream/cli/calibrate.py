"""`glycostream calibrate`: fit a model folder's calibration and thresholds to a site."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from glycostream.cli.errors import fail
from glycostream.cli.reading import DateOrder, Files, Patient, Timezone, Unit, print_summary

if TYPE_CHECKING:
    from glycostream.formats.files import ReadOptions
    from glycostream_models.calibration.scores import ScoredTrack
    from glycostream_models.calibration.site import SiteCalibration


def command(
    files: Files,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The model folder to write.", show_default=False)
    ],
    start_from: Annotated[
        Path | None,
        typer.Option("--from", metavar="DIR", help="Start from this folder, not the shipped one."),
    ] = None,
    only: Annotated[
        str | None,
        typer.Option(metavar="night|predicted_low", help="Leave the other part as it is."),
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace the models already in --out.")
    ] = False,
    patient: Patient = None,
    timezone: Timezone = None,
    unit: Unit = None,
    date_order: DateOrder = None,
) -> None:
    """Fit the night risk's calibration and the alert thresholds to your own recordings.

    The weights stay as they are, so it needs no training library. Workers load the new folder
    through GLYCOSTREAM_MODEL_DIR.
    """
    from tempfile import TemporaryFile

    from glycostream.formats.files import ReadError, ReadOptions
    from glycostream_models import folder
    from glycostream_models.calibration.parts import PARTS
    from glycostream_models.calibration.site import CalibrationError, calibrate
    from glycostream_models.training.recipe import TrainingError

    if only is not None and only not in PARTS:
        fail(f"--only takes {' or '.join(PARTS)}; not {only!r}")
    start_from = start_from or folder.SHIPPED
    try:
        # Whatever can be refused is refused now, before minutes of reading.
        if out.resolve() == start_from.resolve():
            fail("--out must be another folder than the starting one, so that you can go back")
        if (out / folder.MANIFEST).exists() and not force:
            fail(f"{out} already holds models; add --force to replace them")
        start = folder.read_folder(start_from)
        TemporaryFile(dir=next(path for path in (out, *out.parents) if path.exists())).close()
        scored = _score(files, ReadOptions(patient, timezone, unit, date_order), start_from)
        calibration = calibrate(scored, start.manifest, [only] if only else PARTS)
        out.mkdir(parents=True, exist_ok=True)
        folder.write_folder(out, calibration.manifest, start.files)
    except (ReadError, TrainingError, CalibrationError, folder.ModelError) as error:
        fail(error)
    except OSError as error:
        fail(f"cannot write to {out}: {error.strerror}")
    _describe(calibration, out)


def _score(files: list[Path], options: "ReadOptions", models: Path) -> "list[ScoredTrack]":
    from rich.console import Console
    from rich.progress import Progress

    from glycostream.formats.files import Summary, read_recordings, total_bytes
    from glycostream.tools.corpus import build_corpus
    from glycostream_models.calibration.scores import score_track
    from glycostream_models.serving import open_models

    forecaster, night = open_models(models)
    console, summary = Console(stderr=True), Summary()
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Replaying the recordings", total=total_bytes(files))
        recordings = read_recordings(files, options, summary, lambda n: bar.advance(task, n))
        scored = [
            score_track(track, forecaster, night)
            for recording in recordings
            for track in build_corpus([recording], for_training=False)
        ]
    print_summary(summary)
    return scored


def _describe(calibration: "SiteCalibration", out: Path) -> None:
    from rich.console import Console
    from rich.table import Table

    from glycostream_models.calibration import report

    typer.echo(
        "Each person is judged by settings fitted without them. Brackets hold 95% intervals."
    )
    for part, counts in calibration.counts.items():
        typer.echo(f"\n{part} ({'; '.join(f'{what}: {n:,}' for what, n in counts.items())})")
        table = Table("", *map(str.capitalize, report.COLUMNS), box=None)
        for row in report.rows(calibration, part):
            table.add_row(*row)
        Console(width=120).print(table)
    for note in report.cautions(calibration):
        typer.echo(f"note: {note}", err=True)
    typer.echo(f"\nWrote {out}, fitted to everyone. Serve it by setting GLYCOSTREAM_MODEL_DIR.")
