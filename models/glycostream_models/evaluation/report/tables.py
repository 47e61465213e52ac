"""Lays the figures of evaluation.json out as tables."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Final, NamedTuple

from glycostream_models.evaluation.method import (
    GLUCOSE_ONLY,
    PEER,
    PUMP_STOPPING,
    PUMP_WITHHELD,
    SERVED,
)
from glycostream_models.evaluation.truth import EVERYONE, WITH_PUMP

Summary = dict[str, Any]


class Column(NamedTuple):
    """One figure, and how it is shown."""

    task: str
    figure: str
    label: str
    style: str = ".3f"


class Cell(NamedTuple):
    """A figure as text, and its interval."""

    value: str = ""
    interval: str = ""


class Table(NamedTuple):
    """Labelled rows of cells."""

    caption: str
    head: list[str]
    rows: list[tuple[str, list[Cell]]]


HEADLINE: Final = (
    *(Column("forecast", f"rmse_{n}", f"RMSE at {n} min, mg/dL", ".1f") for n in (30, 60, 90, 120)),
    Column("forecast", "in_band_60", "Inside p10..p90 at 60 min", ".1%"),
    Column("predicted_low", "warned_default", "Lows warned", ".1%"),
    Column("predicted_low", "in_time_default", "Warned in time", ".1%"),
    Column("predicted_low", "false_per_day_default", "False alerts a day", ".2f"),
    Column("predicted_low", "warned_at_0.65", "Warned at 0.65 false a day", ".1%"),
    Column("predicted_low", "in_time_at_0.65", "In time at 0.65 false a day", ".1%"),
    Column("night", "auc", "Night AUC"),
    Column("night", "calibration_error", "Night calibration error"),
    Column("night", "share_scored", "Nights scored", ".1%"),
    Column("night", "bias_after_many_lows", "Night bias after many lows"),
)
CONTRASTS: Final = (*HEADLINE[:4], *HEADLINE[8:11])


def headline(summary: Summary) -> Table:
    """Set the served models beside the peer, on the cases that both answer."""
    rows = []
    for column in HEADLINE:
        paired = _paired(summary, column, SERVED, PEER, EVERYONE)
        served, peer = (_own(summary, column, name, EVERYONE) for name in (SERVED, PEER))
        cells = [
            _cell(paired.get("first", served), column),
            _cell(paired.get("second", peer), column),
        ]
        rows.append((column.label, [*cells, _cell(paired.get("difference"), column, "+")]))
    return _trimmed("Everyone", [SERVED, PEER, f"{SERVED} minus {PEER}"], rows)


def people(summary: Summary) -> Table:
    """Count what each group holds."""
    groups = summary["groups"]
    head = [name.replace("_", " ").capitalize() for name in groups[EVERYONE]]
    rows = [(name, [Cell(f"{n:,}") for n in counts.values()]) for name, counts in groups.items()]
    return Table("Interpolated recordings count for nights only", head, rows)


def by_method(summary: Summary, caption: str, columns: Sequence[Column]) -> Table:
    """Give every method that answers the columns' task."""
    methods = summary["tasks"][columns[0].task]["methods"]
    # These two are of other people than the rest, so they stand only in the pump's tables.
    names = [name for name in methods if name not in (PUMP_WITHHELD, PUMP_STOPPING)]
    return _figures(summary, caption, columns, {name: (name, EVERYONE) for name in names})


def by_group(summary: Summary) -> list[Table]:
    """Give the served models in every group, and their difference from the peer."""
    own = {group: (SERVED, group) for group in summary["groups"]}
    paired = {group: (SERVED, PEER, group) for group in summary["groups"]}
    return [
        _figures(summary, SERVED, HEADLINE, own),
        _differences(summary, f"{SERVED} minus {PEER}", CONTRASTS, paired),
    ]


def pump(summary: Summary) -> list[Table]:
    """Show what the pump's data adds, among the people who have it."""
    feeds = (SERVED, PUMP_WITHHELD, PUMP_STOPPING)
    own = {name: (name, WITH_PUMP) for name in (*feeds, GLUCOSE_ONLY)}
    paired = {name: (name, GLUCOSE_ONLY, WITH_PUMP) for name in feeds}
    paired[f"{SERVED}, in people with no pump data"] = (SERVED, GLUCOSE_ONLY, "glucose only")
    return [
        _figures(summary, "People with insulin or meals on record", CONTRASTS, own),
        _differences(summary, "Each minus the models trained on glucose only", CONTRASTS, paired),
    ]


def comparisons(summary: Summary, columns: Sequence[Column]) -> Table:
    """Give every paired difference in the columns' task."""
    pairs = [(c["first"], c["second"]) for c in summary["tasks"][columns[0].task]["comparisons"]]
    paired = {f"{first} minus {second}": (first, second, EVERYONE) for first, second in pairs}
    return _differences(summary, "Differences, on the cases that both answer", columns, paired)


def _figures(
    summary: Summary, caption: str, columns: Sequence[Column], rows: Mapping[str, tuple[str, str]]
) -> Table:
    cells = (
        (label, [_cell(_own(summary, column, *row), column) for column in columns])
        for label, row in rows.items()
    )
    return _trimmed(caption, [column.label for column in columns], cells)


def _differences(
    summary: Summary,
    caption: str,
    columns: Sequence[Column],
    rows: Mapping[str, tuple[str, str, str]],
) -> Table:
    cells = (
        (label, [_cell(_paired(summary, c, *row).get("difference"), c, "+") for c in columns])
        for label, row in rows.items()
    )
    return _trimmed(caption, [column.label for column in columns], cells)


def _own(summary: Summary, column: Column, name: str, group: str) -> Any:
    return summary["tasks"][column.task]["methods"].get(name, {}).get(group, {}).get(column.figure)


def _paired(summary: Summary, column: Column, first: str, second: str, group: str) -> Any:
    for each in summary["tasks"][column.task]["comparisons"]:
        if (each["first"], each["second"]) == (first, second):
            return each["groups"].get(group, {}).get(column.figure, {})
    return {}


def _cell(estimate: Any, column: Column, sign: str = "") -> Cell:
    if not estimate:
        return Cell()
    style = sign + ("z.2f" if sign and column.style == ".1f" else f"z{column.style}")
    ends = [format(end, style) for end in estimate["interval"] or ()]
    return Cell(format(estimate["value"], style), " to ".join(ends))


def _trimmed(caption: str, head: list[str], rows: Iterable[tuple[str, list[Cell]]]) -> Table:
    """Leave out the rows and columns that hold nothing."""
    rows = [(label, cells) for label, cells in rows if any(cell.value for cell in cells)]
    kept = [n for n in range(len(head)) if any(cells[n].value for _, cells in rows)]
    rows = [(label, [cells[n] for n in kept]) for label, cells in rows]
    return Table(caption, [head[n] for n in kept], rows)
