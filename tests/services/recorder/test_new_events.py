"""Inserting a batch's new events together gives the rows that one statement for each gives."""

import random

from glycostream.recorder import new_events
from tests.support.recording import ago, blood, entry, reading

TABLES = "readings, mistimed_readings, doses, blood_values, retractions, withdrawn_events"


def random_events(chance, count):
    """Few ids, times and values, so that copies, corrections and retractions are common."""
    for number in range(count):
        at = ago(5 * chance.randrange(12), seconds=chance.choice([0, 0, 30, 31]))
        own = {"patient_id": f"p{chance.randrange(8)}", "received": ago(seconds=-number // 3)}
        id = f"e{chance.randrange(12)}"
        own["event_id"] = chance.choice([id, id, None, f"new{number}"])
        sensor = chance.choice([{}, {"source": "a"}, {"source": "b"}, {"sensor_id": "c"}])
        amount = chance.choice([1, 2])
        yield chance.choices(
            [
                reading(chance.choice([100, 102, 110]), at, **own, **sensor),
                blood(60 * amount, at, **own),
                entry("bolus", at, units=amount, insulin_type="nph", **own),
                entry("long_acting", at, units=amount, insulin_type="nph", **own),
                entry("meal", at, carbs_g=chance.choice([None, 0, 1]), **own),
                entry("nutrition", at, state="fasting", **own),
                entry("sensor_error", at, **own, **sensor),
                entry("retraction", at, retracts=id, frees_id=amount == 1, **own),
            ],
            [16, 4, 3, 3, 3, 0.4, 0.4, 1],
        )[0]


def test_together_or_one_by_one_the_rows_are_the_same(recording, monkeypatch):
    events, counts = list(random_events(random.Random(5), 700)), []
    insert = new_events.insert

    def counting(connection, writes):
        left = insert(connection, writes)
        counts.append(len(writes) - len(left))
        return left

    def rows(way):
        monkeypatch.setattr(new_events, "insert", way)
        for first in range(0, len(events), 35):
            recording.write(*events[first : first + 35])
        stored = {name: rows for name, rows in recording.dump().items() if name in TABLES}
        recording.connection.execute(f"SET search_path = glycostream; TRUNCATE {TABLES}")
        return stored

    assert rows(counting) == rows(lambda _, writes: list(writes))
    assert 50 < sum(counts) < len(events) - 50


def test_ids_whose_hashes_collide_are_two_readings(recording):
    [ids] = recording.column("""SELECT array_agg(n::text) FROM generate_series(1, 200000) n
        GROUP BY hashtext(n::text) HAVING count(*) = 2 LIMIT 1""")
    recording.write(reading(100, ago(10), event_id=ids[0]))
    recording.write(reading(110, ago(5), event_id=ids[1]))
    recording.write(reading(111, ago(5), event_id=ids[1], received=ago(4)))
    assert recording.column("SELECT mg_dl FROM ward.readings ORDER BY at") == [100, 111]
    recording.write(entry("retraction", retracts=ids[1]))
    assert recording.column("SELECT mg_dl FROM ward.readings") == [100]
