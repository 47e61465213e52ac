"""The warm-up reaches every kernel that a worker can call, so that none compiles at an event.

Other tests load kernels too, so this file runs itself as a new process.
"""

import ast
import inspect
import json
import subprocess
import sys
from importlib import import_module

import pytest
from numba.core.dispatcher import Dispatcher

from glycostream_models.kernels.cache import KernelCache
from glycostream_streams import replay
from glycostream_streams.engine import Engine
from glycostream_streams.settings import SiteSettings
from glycostream_streams.worker.models import prepare_models
from tests.support.compose import CHECKOUT
from tests.support.messy_ward import disordered, orderly


@pytest.fixture(scope="module")
def found():
    command = [sys.executable, "-m", "tests.streams.worker.test_warm_up"]
    done = subprocess.run(command, cwd=CHECKOUT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_every_kernel_that_the_workers_python_names_is_warmed_up(found):
    assert "glycostream_models.physiology.kernel.run" in found["named"]
    assert found["missed"] == []


def test_every_such_kernel_is_stored(found):
    assert found["not stored"] == []


def test_a_messy_ward_needs_no_further_kernel_or_signature(found):
    assert found["added"] == []


def test_the_warm_up_meets_no_error(found):
    assert found["errors"] == []


def name_of(kernel):
    return f"{kernel.__module__}.{kernel.__name__}"


def named_by_python(module):
    """Give the kernels that a module's functions name, other than those that are compiled."""

    def value(node):
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Load):
            return vars(module).get(node.id)
        if isinstance(node, ast.Attribute) and inspect.ismodule(owner := value(node.value)):
            return vars(owner).get(node.attr)

    statements = ast.parse(inspect.getsource(module)).body
    python = [
        each
        for each in statements
        if not isinstance(vars(module).get(getattr(each, "name", "")), Dispatcher)
    ]
    values = (value(node) for each in python for node in ast.walk(each))
    return {each for each in values if isinstance(each, Dispatcher)}


def examine():
    import_module("glycostream_streams.worker.service")
    modules = [each for name, each in sys.modules.items() if name.startswith("glycostream_")]
    kernels = {v for each in modules for v in vars(each).values() if isinstance(v, Dispatcher)}
    named = set().union(*map(named_by_python, modules))

    def signatures():
        return {f"{name_of(each)}{types}" for each in kernels for types in each.signatures}

    site = SiteSettings()
    models = prepare_models(site)
    errors = sorted(import_module("glycostream_streams.worker.warm_up").warm_up(site, models))
    missed, warm = [name_of(each) for each in named if not each.signatures], signatures()
    engine = Engine(site, models)
    for _ in replay.run(disordered(orderly(1, patients=2), 1), engine):
        for patient_id in engine.take_changes():
            engine.restore(patient_id, engine.snapshot(patient_id))
    return {
        "named": list(map(name_of, named)),
        "missed": missed,
        "not stored": [name_of(each) for each in named if not is_stored(each)],
        "added": sorted(signatures() - warm),
        "errors": errors,
    }


def is_stored(kernel):
    has_addresses = any(each.library.has_dynamic_globals for each in kernel.overloads.values())
    return isinstance(kernel._cache, KernelCache) and not has_addresses


if __name__ == "__main__":
    print(json.dumps(examine()))
