"""The fingerprint of a kernel's source."""

import importlib

import pytest

from glycostream_models.kernels import sources

FILES = {
    "__init__.py": "",
    "kernel.py": "from glycostream_trial import (\n middle,\n)\nimport glycostream_trial.plain\n",
    "middle.py": "from glycostream_trial.deep.rates import RATE as PER_MINUTE\n",
    "plain.py": "",
    "deep/__init__.py": "",
    "deep/rates.py": "RATE = 1\n",
    "unused.py": "",
}


@pytest.fixture
def fingerprint_with(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "glycostream_trial/deep").mkdir(parents=True)

    def fingerprint(changed=None):
        for name, text in FILES.items():
            (tmp_path / "glycostream_trial" / name).write_text(text + "#" * (name == changed))
        importlib.invalidate_caches()
        for function in (sources.fingerprint, sources._read, sources._file_of):
            function.cache_clear()
        return sources.fingerprint("glycostream_trial.kernel")

    return fingerprint


@pytest.mark.parametrize("changed", ["kernel.py", "middle.py", "plain.py", "deep/rates.py"])
def test_a_change_to_an_imported_module_gives_a_new_fingerprint(fingerprint_with, changed):
    assert fingerprint_with(changed) != fingerprint_with()


def test_a_change_to_another_module_does_not(fingerprint_with):
    assert fingerprint_with("unused.py") == fingerprint_with() is not None


@pytest.mark.parametrize("module", ["", "builtins", "no_such_module"])
def test_a_module_without_source_has_none(module):
    assert sources.fingerprint(module) is None
