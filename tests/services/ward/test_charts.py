from datetime import UTC, datetime

from glycostream.ward import wording
from glycostream.ward.charts import GlucosePlot
from glycostream.ward.history import Reading
from tests.support.recording import EVENING, NOW, ago, explanation


def test_the_trace_is_not_drawn_across_a_gap():
    readings = [Reading(ago(minutes), 100) for minutes in (200, 100, 85, 50, 45, 0)]
    path = GlucosePlot(ago(100), NOW).trace(readings)
    assert [letter for letter in path if letter in "ML"] == list("MLMLM")


def test_each_sensor_has_a_line_of_its_own_and_a_name_used_once_is_no_sensor():
    chart = GlucosePlot(ago(100), NOW)
    two = [Reading(ago(30 - n), *((100, "a"), (50, "b"))[n % 2]) for n in range(6)]
    assert chart.trace(two) == chart.trace(two[::2]) + chart.trace(two[1::2])
    assert chart.trace([Reading(ago(30 - n), 100, str(n)) for n in range(6)]).count("M") == 1


def test_attention_lies_over_the_hours_that_had_it():
    chart = GlucosePlot(ago(hours=12), NOW)
    strongest = [shade for shade in chart.attention(explanation()) if shade.strength == 1]
    assert strongest[0].x == chart.x(EVENING.replace(hour=16))
    assert round(strongest[-1].x + strongest[-1].width, 2) == chart.x(EVENING)


def test_even_attention_shades_nothing():
    uneven = explanation()
    flat = uneven.attention.model_copy(update={"cgm": [1 / 288] * 288})
    shades = GlucosePlot(ago(hours=27), NOW).attention(
        uneven.model_copy(update={"attention": flat})
    )
    assert not any(shade.strength for shade in shades)


def test_hours_are_the_patients_own_across_a_change_of_clocks():
    start, end = (datetime(2025, 10, 26, hour, 1, tzinfo=UTC) for hour in (0, 3))
    chart = GlucosePlot(start.replace(day=25, hour=23), end)
    labels = [label for _, label in chart.hours("Europe/London", 1)]
    assert labels == ["01:00", "01:00", "02:00", "03:00"]
    assert chart.hours("Asia/Kathmandu", 4)[0][1] == "08:00"


def test_numbers_never_overstate():
    assert wording.reading(69.7, "mg/dL") == "69"
    assert [wording.reading(value, "mmol/L") for value in (39, 401, 54)] == ["LOW", "HIGH", "3.0"]
    assert [wording.percent(p) for p in (0, 0.5, 1)] == ["<1%", "50%", ">99%"]
    assert wording.effect(-0.002) == "↓ lowers the risk by under 1 point"
