"""Stored machine code: where it is found, and for which CPU."""

import os
import time
from importlib import import_module
from types import FunctionType

import pytest
from numba.core import config

from glycostream_models.kernels import cache, files
from glycostream_models.kernels.modes import NotCompiled, interpreting, loading_only
from glycostream_models.kernels.processors import runnable_cpus
from glycostream_models.physiology.jit import compiled

# As LLVM lists them, less those that no level asks for.
NEHALEM = "+sse3,+ssse3,+sse4.1,+sse4.2,+popcnt,+cx16,+sahf,-avx,-avx2,-fma"
HASWELL = NEHALEM.replace("-", "+") + ",+bmi,+bmi2,+f16c,+lzcnt,+movbe,+xsave,-avx512f"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_folders", lambda: [tmp_path / "cache"])
    return tmp_path / "cache"


@pytest.fixture
def in_a_new_process(folder, tmp_path, monkeypatch):
    (tmp_path / "trial_kernels.py").write_text("def scaled(value, times=2): return value * times")
    monkeypatch.syspath_prepend(tmp_path)
    scaled = import_module("trial_kernels").scaled

    def kernel():
        monkeypatch.setattr(cache, "in_memory", {})
        return compiled(FunctionType(scaled.__code__, scaled.__globals__, argdefs=(2,)))

    return kernel


def test_a_kernel_is_compiled_once_for_each_signature(in_a_new_process):
    assert in_a_new_process()(4) == 8
    with loading_only():
        assert in_a_new_process()(5) == 10
        with pytest.raises(NotCompiled, match=r"trial_kernels\.scaled"):
            in_a_new_process()(5.0)


def test_a_damaged_file_is_replaced(in_a_new_process, folder):
    in_a_new_process()(4)
    (path,) = folder.iterdir()
    path.write_bytes(path.read_bytes()[:-1])
    with loading_only(), pytest.raises(NotCompiled):
        in_a_new_process()(4)
    assert in_a_new_process()(4) == 8
    with loading_only():
        assert in_a_new_process()(4) == 8


def test_a_kernel_runs_where_no_folder_can_be_made(in_a_new_process, folder):
    folder.touch()
    assert in_a_new_process()(4) == 8


def test_an_interpreted_kernel_is_not_compiled_until_later(in_a_new_process):
    kernel = in_a_new_process()
    with interpreting():
        assert (kernel(4), kernel(4, 3), kernel.signatures) == (8, 12, [])
    assert kernel(4) == 8 and kernel.signatures


def test_avx2_code_is_only_for_a_cpu_with_all_that_it_needs():
    assert runnable_cpus(HASWELL) == ["x86-64-v3", "generic"]
    for features in (NEHALEM, HASWELL.replace("+fma", "-fma"), "+neon", ""):
        assert runnable_cpus(features) == ["generic"]


def test_a_named_folder_that_cannot_be_written_is_not_the_only_one(tmp_path, monkeypatch):
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path))
    assert files.cache_folders() == [tmp_path / "glycostream"]
    monkeypatch.setattr(config, "CACHE_DIR", os.devnull)
    first, *others = files.cache_folders()
    assert str(first.parent) == os.devnull and others


def test_files_that_nobody_has_read_for_a_month_are_removed(in_a_new_process, folder):
    long_ago = time.time() - files.UNUSED_KEPT_S - 60
    for name in ("unused", "used"):
        files.write([folder], name, b"code")
    (folder / "notes.txt").touch()
    for path in folder.iterdir():
        os.utime(path, (long_ago, long_ago))
    assert files.read([folder], "used") == b"code"
    in_a_new_process()(4)
    left = sorted(path.stem.partition("-")[0] for path in folder.iterdir())
    assert left == ["notes", "scaled", "used"]
