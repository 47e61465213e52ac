"""The stored form of a body."""

import json
import random
from pathlib import Path

import numpy as np
import pytest

from glycostream_models.physiology import Body, Dose, NewerBodyFormat, jit


def frozen(version):
    path = Path(__file__).parents[2] / f"fixtures/formats/body-v{version}.json"
    sample = json.loads(path.read_text())
    return sample, {name: bytes.fromhex(value) for name, value in sample["fields"].items()}


FROZEN, FIELDS = frozen(2)
AT = FROZEN["at"]


def test_the_first_format_opens_whole_and_is_rewritten_in_the_newest():
    sample, fields = frozen(1)
    body = Body.from_fields(fields)
    np.testing.assert_allclose(body.effects(sample["at"], 1)[0], sample["effects"], rtol=1e-6)
    assert len(body.doses(0, sample["at"] + 86_400)) == 8
    rewritten = Body.from_fields(fields | body.take_changes())
    assert rewritten.log == body.log and rewritten.take_changes() == {}
    assert (rewritten.effects(sample["at"], 288) == body.effects(sample["at"], 288)).all()


def test_the_second_format_still_opens():
    body = Body.from_fields(FIELDS | {"window": b"another owner's field"})
    np.testing.assert_allclose(body.effects(AT, 1)[0], FROZEN["effects"], rtol=1e-6)
    assert body.usual[: len(FROZEN["usual"])] == pytest.approx(FROZEN["usual"])
    assert body.fields() == FIELDS
    assert body.take_changes() == {}


def test_a_later_format_is_refused():
    with pytest.raises(NewerBodyFormat, match="format 3"):
        Body.from_fields(FIELDS | {"b": b"\x03"})


def test_damage_is_refused_or_harmless():
    rng, refused = random.Random(0), 0
    for _ in range(1500):
        name = rng.choice(sorted(FIELDS))
        value = bytearray(FIELDS[name])
        place = rng.randrange(len(value))
        value[place : place + rng.choice([1, 1, 4, 999])] = rng.randbytes(rng.choice([0, 1, 1, 4]))
        try:
            body = Body.from_fields(FIELDS | {name: bytes(value)})
        except ValueError:
            refused += 1
        else:
            assert np.isfinite(body.effects(AT, 12)).all()
            assert np.isfinite(body.project(AT, 12)).all()
            assert np.isfinite([*body.outlook(AT).flat, *body.usual]).all()
    assert refused > 750


def test_a_looping_pump_stays_small_and_a_dose_changes_one_field():
    body = Body(70)
    for step in range(3 * 288):
        now = AT + 300 * step
        body.forget_before((now - 25 * 3600) // 7200 * 7200)
        body.take_changes()
        body.add(Dose("temp_basal", now, step % 7, 30, key=step + 1))
        (changed,) = body.take_changes().values()
        assert len(changed) < 600
        assert sum(len(name) + len(value) for name, value in body.fields().items()) < 8000


def test_kernels_compile_where_nothing_can_be_cached():
    namespace = {}
    exec("def double(x): return 2 * x", namespace)  # Numba finds no folder for this either.
    assert jit.compiled(namespace["double"])(4) == 8
