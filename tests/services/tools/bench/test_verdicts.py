"""That the benchmark's medians and verdicts flatter nothing."""

import pytest

from glycostream.tools.bench.latency import EVENING_AHEAD_S
from glycostream.tools.bench.prober import spread
from glycostream.tools.bench.run import medians
from glycostream.tools.bench.targets import table, targets
from glycostream_streams.engine.early_scores import AHEAD_S


def pipeline(rate, snapshots=20_000, nights=834):
    return {
        "readings_per_cpu_s": rate,
        "cpu_us_per_reading": {"intake": 10, "worker": 1e6 / rate - 10},
        "periodic": {
            "snapshots": {"due": 20_000, "sent": snapshots},
            "nights": {"due": 834, "sent": nights},
            "explanations": {"due": nights, "sent": nights},
        },
    }


def one_run(ours, quix=7000, **others):
    rates = {"faust_forwarder": 2000, "quix_ar2": quix, "direct": 100}
    baselines = {name: {"readings_per_cpu_s": rate} for name, rate in rates.items()}
    return {"glycostream": ours, **others, **baselines}


def live(**burst):
    evening = {"nights": 10_000, "seconds_with_explanations": 30} | spread("lows", [0.01])
    evening["forecasts"] = spread("count", [0.01, 4.9]) | {"unanswered": 0}
    evening["predicted_lows"] = spread("count", [0.5])
    return {
        "by_day": {"worker_and_intake_core_pct": 9, "p99_ms": 12},
        "at_20_00": evening,
        "burst_at_20_00": evening | burst,
        "faust_forwarder": {"core_pct": {"faust_forwarder": 4}, "p99_ms": 7},
    }


def missed(figures):
    return [each["figure"] for each in targets(figures) if not each["met"]]


def test_the_ratios_are_between_median_runs_and_every_run_is_kept():
    rates = [(30_000, 6000), (10_000, 8000), (14_000, 9000)]
    figures = medians([one_run(pipeline(ours), quix) for ours, quix in rates])
    assert figures["ratios"] == {"faust_forwarder": 7, "quix_ar2": 1.75, "direct": 140}
    assert [run["ratios"]["quix_ar2"] for run in figures["runs"]] == [5, 1.25, 1.56]
    assert missed(figures) == []


def test_of_two_middle_runs_the_less_favourable_counts():
    figures = medians([one_run(pipeline(9000), 6000), one_run(pipeline(20_000), 9000)])
    assert figures["ratios"]["quix_ar2"] == 1
    assert missed(figures) == ["Readings per CPU-second, over quix_ar2's"]


def test_work_that_any_run_put_off_misses_a_target():
    runs = [pipeline(20_000), pipeline(21_000, nights=833), pipeline(30_000, snapshots=10_000)]
    assert missed(medians([one_run(each) for each in runs])) == [
        "Snapshots in the worst run: 10,000 of 20,000 due, %",
        "Nights in the worst run: 833 of 834 due, %",
    ]


def test_two_workers_are_judged_without_intake_which_would_dilute_their_cost():
    figures = medians([one_run(pipeline(20_000), two_workers=pipeline(17_500))])
    two = figures["two_workers"]
    assert (two["cost_ratio"], two["worker_cost_ratio"]) == (1.14, 1.18)
    (line,) = (line for line in table(targets(figures)) if "MISSED" in line)
    assert line.split()[-5:] == ["1.18", "at", "most", "1.15", "MISSED"]


def test_the_measured_evening_holds_all_the_work_on_its_nights():
    assert EVENING_AHEAD_S >= AHEAD_S


@pytest.mark.parametrize(
    ("burst", "about"),
    [
        ({"seconds_with_explanations": 60.1}, "nights"),
        ({"seconds_with_explanations": None}, "nights"),
        ({"forecasts": spread("count", [0.01, 5.001])}, "forecasts"),
        ({"forecasts": spread("count", [0.01]) | {"unanswered": 1}}, "forecasts"),
        ({"predicted_lows": spread("count", [])}, "predicted_low"),
        (spread("lows", [8.4]), "urgent_low"),
    ],
)
def test_a_wait_that_is_too_long_or_was_never_seen_to_end_misses_its_target(burst, about):
    assert missed({"latency": live()}) == []
    (figure,) = missed({"latency": live(**burst)})
    assert figure.startswith("20:00 with a burst")
    assert about in figure
