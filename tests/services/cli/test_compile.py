"""`glycostream compile`. `make installs` runs it with --portable, as the Dockerfile does."""

import os
from pathlib import Path

from typer.testing import CliRunner

from glycostream.cli import build_app
from glycostream_models.kernels import files


def compile_with(*arguments, **env):
    return CliRunner().invoke(build_app("compile"), ["compile", *arguments], env=env)


def test_it_fills_the_cache_with_what_the_child_process_sends(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "cache_folders", lambda: [Path(os.devnull), tmp_path])
    done = compile_with()
    assert done.exit_code == 0 and f"are in {tmp_path}" in done.output
    names = {path.stem.partition("-")[0] for path in tmp_path.iterdir()}
    assert names >= {"describe", "run", "locate"}


def test_it_says_at_once_when_it_could_not_store_the_result(monkeypatch):
    monkeypatch.setattr(files, "INSTALLED", Path(os.devnull, "kernels"))
    done = compile_with("--portable")
    assert done.exit_code == 2 and "as the user who installed glycostream" in done.output


def test_it_refuses_models_that_do_not_load(tmp_path):
    done = compile_with(GLYCOSTREAM_MODEL_DIR=str(tmp_path))
    assert done.exit_code == 2 and str(tmp_path) in done.output
