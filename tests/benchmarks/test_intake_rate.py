from pathlib import Path


def test_every_event_of_a_small_run_reaches_the_timeline_once(monkeypatch, kafka, tmp_path):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    from intake_rate import measure

    found = measure(kafka, tmp_path, patients=60_000, partitions=3, seconds=0.4)
    assert found.on_timeline == found.events >= 2 * 280
    assert min(found.live_per_s, found.highest_per_s, found.forwarder_per_cpu_s) > 0
