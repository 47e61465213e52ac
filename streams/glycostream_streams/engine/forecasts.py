"""Collects the live readings of a batch, forecasts them together and writes the records."""

from collections.abc import Iterable
from functools import cache
from itertools import compress, repeat
from math import isnan, nan
from typing import Any, Final

import msgspec
import numpy as np
import orjson
from numpy.typing import NDArray

from glycostream_models.forecast.features import SERVED_COLUMNS
from glycostream_models.interface import POINT_FIELDS, Forecaster, Forecasts
from glycostream_models.physiology import EFFECTS
from glycostream_schemas import SCHEMA_VERSION
from glycostream_streams.engine.bulk.layout import LIVE, NO_ROW
from glycostream_streams.engine.chart import Chart
from glycostream_streams.engine.decimals import Template
from glycostream_streams.engine.outputs import Output, Outputs, identities
from glycostream_streams.engine.signals import LiveReading

_POINT_DECIMALS: Final = [1, 1, 1, 3, 3]
_COLUMNS: Final = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_NAIVE_UTC | orjson.OPT_UTC_Z


def _members(names: Iterable[str]) -> str:
    return ",".join(f'"{name}":%' for name in names)


@cache
def _record(horizons_min: tuple[int, ...]) -> Template:
    """Mirror the schema, at a small part of its cost. A test holds the two together."""
    points = (f'{{"horizon_min":{each},{_members(POINT_FIELDS)}}}' for each in horizons_min)
    return Template(
        f'{{"schema_version":{SCHEMA_VERSION},"id":"$","patient_id":$,"at":$,"model":$,"mg_dl":$,'
        f'"trend_mg_dl_min":$,"p_low_soon":$,"points":[{",".join(points)}],"physiology":$,'
        '"insulin_on_board_u":$,"carbs_on_board_g":$,"site_defaults":$}',
        _POINT_DECIMALS * len(horizons_min),
    )


_PHYSIOLOGY: Final = Template(f"{{{_members(EFFECTS)}}}", [4] * len(EFFECTS))
_encode_lines: Final = msgspec.json.Encoder().encode_lines


def reads_served_row(model: Forecaster | None) -> bool:
    """Whether the kernel can build this model's inputs. Any other model builds its own."""
    return getattr(model, "reads_served_row", False)


class LiveReadings:
    """A row for each, in order, filled by the kernel or by `add`.

    A failure here costs forecasts, never a threshold alert.
    """

    def __init__(self, model: Forecaster | None, capacity: int, outputs: Outputs) -> None:
        width = SERVED_COLUMNS.stop if reads_served_row(model) else 0
        self.patient_ids: list[str] = []
        self.records = np.empty(capacity, LIVE)
        self.effects = np.empty((capacity, len(EFFECTS)), np.float32)
        self.inputs = np.empty((capacity, width), np.float32)
        self.without_inputs: int | None = None  # The row at which the kernel failed.
        self._model = model
        self._outputs = outputs
        self._added: list[tuple[int, LiveReading]] = []

    def add(self, patient_id: str, chart: Chart, at_ms: int, reading: LiveReading) -> None:
        """Capture the model's inputs now, before a later event changes the chart."""
        if self._model is None:
            return
        at, body, index = at_ms // 1000, chart.body, len(self.patient_ids)
        try:
            row = self._model.inputs(chart, at)
            if not self.inputs.size:
                self.inputs = np.empty((len(self.records), row.size), np.float32)
            self.inputs[index], self.effects[index], on_board = row, nan, (nan, nan)
            if not body.is_empty:
                self.effects[index], on_board = body.effects(at, 1), body.on_board(at)
        except Exception as error:
            self._outputs.note_error("building a forecast's inputs", error)
            return
        trend = nan if reading.trend_mg_dl_min is None else reading.trend_mg_dl_min
        self.records[index] = (
            NO_ROW, at_ms, 0, 0, 0, 0, reading.mg_dl, trend, nan, *on_board,
            False, False, False, False, False, not chart.profile.admitted,
        )  # fmt: skip
        self.patient_ids.append(patient_id)
        self._added.append((index, reading))

    def forecast(self) -> int:
        """Publish the forecasts, and give each reading its score for `predicted_low`.

        Gives the number of `records`, which hold until the next reading comes.
        """
        count = len(self.patient_ids)
        if count and self._model:
            try:
                self._publish(self._model, self._model.predict(self.inputs[:count]))
            except Exception as error:
                self._outputs.note_error("forecasting", error)
            for index, reading in self._added:
                score = self.records["warning_score"].item(index)
                reading.warning_score = None if isnan(score) else score
        self.patient_ids, self._added, self.without_inputs = [], [], None
        return count

    def _publish(self, model: Forecaster, forecasts: Forecasts) -> None:
        patient_ids, count = self.patient_ids, len(self.patient_ids)
        records = self.records[:count]
        at_ms = records["at_ms"].tolist()
        ids = identities(zip(patient_ids, repeat("forecast"), at_ms, records["mg_dl"].tolist()))
        written = _record(model.horizons_min).fill(
            forecasts.points,
            "\n".join([*ids, ""]).encode(),
            _encode_lines(patient_ids),
            _lines(records["at_ms"].astype("M8[ms]")),
            _encode_lines([model.name]) * count,
            _lines(records["mg_dl"]),
            _lines(records["trend_mg_dl_min"]),
            _lines(forecasts.low_soon.astype(np.float64).round(3)),
            _PHYSIOLOGY.fill(self.effects[:count], instead=b"null"),
            _lines(records["insulin_on_board_u"].round(2)),
            _lines(records["carbs_on_board_g"].round(1)),
            _lines(records["site_defaults"]),
        )
        payloads = written.split(b"\n")[:count]
        is_sound = np.isfinite(forecasts.low_soon + forecasts.warning)
        if not all(payloads):
            is_sound &= np.array(list(map(bool, payloads)))
        if self.without_inputs is not None:
            is_sound[self.without_inputs] = False
        records["warning_score"] = np.where(is_sound, forecasts.warning, nan)
        sound = list(compress(zip(patient_ids, at_ms, payloads, strict=True), is_sound.tolist()))
        self._outputs.forecasts += map(tuple.__new__, repeat(Output), sound)
        unsound = count - len(sound)
        self._outputs.errors += ["the forecaster gave a value that is not finite"] * unsound


def _lines(column: NDArray[Any]) -> bytes:
    """Write each value as JSON, on a line of its own. NaN is written as null."""
    listed = orjson.dumps(np.ascontiguousarray(column), option=_COLUMNS)
    return listed[1:-1].replace(b",", b"\n") + b"\n"
