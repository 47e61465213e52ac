"""Forecasts and explanations come back exactly, whether they were packed or kept as JSON."""

import random
from datetime import timedelta, timezone

import msgspec
import pytest

from glycostream.database import queries
from glycostream.database.forecast_ids import implied_id
from glycostream.recorder import erasure
from glycostream.recorder.forecast_packing import DecodedForecast
from glycostream_schemas import Explanation, Forecast
from glycostream_streams.engine.outputs import identity
from glycostream_streams.timeline import epoch_ms
from tests.support.recording import (
    NOW,
    admission,
    ago,
    ask,
    explanation,
    forecast,
    merge,
    night,
    reading,
)

PACKED = "SELECT record IS NULL FROM glycostream.packed_forecasts ORDER BY at"
POINTS = """SELECT horizon_min, mg_dl, p10, p90, p_low, p_high FROM ward.forecast_points
    WHERE patient_id = %s ORDER BY horizon_min"""
CURVES = {"rag": 0.3315, "rai": 0.0, "insulin": 107374.1822, "glut4": 6.8761}


def as_the_engines(mg_dl=100.0, at=NOW, patient_id="p1", **fields):
    id = identity(patient_id, "forecast", epoch_ms(at), mg_dl)
    return forecast(mg_dl, at, patient_id, id=id, **fields)


def point(**fields):
    usual = {"horizon_min": 30, "mg_dl": 90.1, "p10": 0, "p90": 819, "p_low": 0, "p_high": 1}
    return {"points": [usual | fields]}


def random_forecast(chance, patient_id):
    def steps(most, scale, least=0):
        return chance.choice([least, most, chance.randint(least, most)]) / scale

    points = [
        {"horizon_min": minutes, **{name: steps(8190, 10) for name in ("mg_dl", "p10", "p90")}}
        | {name: steps(1000, 1000) for name in ("p_low", "p_high")}
        for minutes in sorted(chance.sample(range(5, 245, 5), chance.randint(0, 12)))
    ]
    optional = {
        "trend_mg_dl_min": steps(32767, 100, -32767),
        "insulin_on_board_u": steps(262142, 100),
        "carbs_on_board_g": steps(262142, 10),
        "physiology": {name: steps(2**30 - 2, 10_000) for name in CURVES},
    }
    own = as_the_engines(patient_id=patient_id).model_dump() | {
        "mg_dl": (mg_dl := chance.choice([18 * 5.3, 39.0, chance.uniform(40, 400)])),
        "at": (at := ago(milliseconds=chance.randrange(2000))),
        "id": chance.choice([implied_id(patient_id, at, mg_dl), chance.randbytes(16).hex()]),
        "model": chance.choice(["m1", 'a "name" \\ ü']),
        "site_defaults": chance.random() < 0.5,
        "p_low_soon": steps(1000, 1000),
        "points": points,
    }
    return Forecast(**own | {k: v for k, v in optional.items() if chance.random() < 0.7})


async def _latest(database, sent):
    return [await queries.latest_forecast(database, each.patient_id) for each in sent]


def assert_all_come_back(recording, sent):
    got = ask(recording.url, _latest, sent)
    assert [each.model_dump_json() for each in got] == [each.model_dump_json() for each in sent]
    for each in sent:
        assert recording.rows(POINTS, each.patient_id) == each.model_dump()["points"]
        query = "SELECT rag, rai, insulin, glut4 FROM ward.physiology WHERE patient_id = %s"
        curves = [each.physiology.model_dump()] if each.physiology else []
        assert recording.rows(query, each.patient_id) == curves


def test_the_decoder_has_the_schemas_fields_and_defaults():
    sent = forecast(physiology=CURVES)
    for text in (sent.model_dump_json(), sent.model_dump_json(exclude_defaults=True)):
        decoded = msgspec.json.decode(text, type=DecodedForecast)
        assert msgspec.to_builtins(decoded) == sent.model_dump(mode="json")


def test_every_number_in_range_is_packed_and_comes_back(recording):
    chance = random.Random(1)
    sent = [random_forecast(chance, f'p{{"{number}\\,') for number in range(25)]
    recording.write(*sent)
    assert set(recording.column(PACKED)) == {True}
    assert_all_come_back(recording, sent)


def test_a_forecast_that_bits_cannot_hold_is_kept_whole(recording):
    odd = [
        *(point(p90=819.1), point(p10=-0.1), point(mg_dl=90.15), point(p_low=0.0001)),
        *(point(mg_dl=1e308), point(horizon_min=-5), {"id": "F" * 32}, {"schema_version": 2}),
        *({"trend_mg_dl_min": -327.68}, {"physiology": CURVES | {"rag": -0.0001}}),
        {"at": NOW.astimezone(timezone(timedelta(hours=2)))},
    ]
    sent = [forecast(patient_id=f"p{number}", **fields) for number, fields in enumerate(odd)]
    recording.write(*sent, as_the_engines(patient_id="usual", at=ago(-1)))
    assert recording.column(PACKED) == [False] * len(odd) + [True]
    assert_all_come_back(recording, sent)


@pytest.mark.parametrize("id", ["0" * 32, "kept as JSON"])
def test_the_bed_shows_the_same_in_either_form(recording, id):
    own = {"trend_mg_dl_min": -1.25, "insulin_on_board_u": 2.51, "carbs_on_board_g": 30.5}
    recording.write(reading(100), forecast(100, id=id, **own))
    bed = ask(recording.url, queries.patient_state, "p1")
    assert (bed.forecast_30_mg_dl, bed.forecast_30_p10, bed.forecast_30_p90) == (90, 85, 115)
    assert bed.p_low_soon == 0.2 and {name: getattr(bed, name) for name in own} == own


def test_a_later_version_replaces_a_forecast_in_either_form(recording):
    for sent in (forecast(100), forecast(90, id="odd"), as_the_engines(80.0)):
        recording.write(forecast(70), sent)
        assert_all_come_back(recording, [sent])


def test_the_engines_id_is_not_stored_and_outlasts_a_merge(recording):
    own, older = as_the_engines(90.0, ago(5)), as_the_engines(80.0, ago(5), "old")
    newest = as_the_engines(patient_id="old")
    recording.write(admission(), own, older, newest)
    assert recording.column("SELECT id FROM glycostream.packed_forecasts") == [None] * 3
    recording.write(merge("old", "p1"), older)
    last = ask(recording.url, queries.latest_forecast, "p1")
    assert last == newest.model_copy(update={"patient_id": "p1"})
    kept = "SELECT mg_dl FROM glycostream.packed_forecasts ORDER BY at"
    assert recording.column(kept) == [90, 100]


def test_erasure_and_retention_leave_no_packed_forecast(recording):
    recording.write(forecast(at=ago(days=31)), forecast(), forecast(patient_id="leaver"))
    assert erasure.erase(recording.connection, "leaver", force=True)["forecasts"] == 1
    assert sum(erasure.expire(recording.connection, 30)) == 1
    assert recording.column("SELECT at FROM glycostream.packed_forecasts") == [NOW]


@pytest.mark.parametrize(("weight", "is_packed"), [(1.0, True), (None, True), (0.0000015, False)])
def test_an_explanation_comes_back_in_either_form(recording, weight, is_packed):
    chance, usual = random.Random(2), explanation(patient_id="old").model_dump()
    attention = {
        k: [chance.randrange(10**6) / 10**6 for _ in v] for k, v in usual["inputs"].items()
    }
    attention["cgm"][:2] = weight, 0.0
    sent = Explanation(**usual | {"attention": attention})
    recording.write(explanation(patient_id="old"), sent, night(0.7), merge("old", "p1"), sent)
    assert recording.column("SELECT record IS NULL FROM glycostream.explanations") == [is_packed]
    got = ask(recording.url, queries.latest_explanation, "p1")
    assert got == sent.model_copy(update={"patient_id": "p1"})
    shown = "SELECT branch, array_agg(weight ORDER BY at) FROM ward.attention GROUP BY 1"
    assert dict(recording.connection.execute(shown).fetchall()) == attention
    assert recording.column("SELECT summary FROM ward.nights") == [sent.summary]
