import os
import subprocess
import sys

HEAVY = {
    *("aiokafka", "fastapi", "faust", "kafka", "matplotlib", "numba", "numpy", "onnxruntime"),
    *("psycopg", "pydantic", "redis", "scipy", "sklearn", "torch"),
}


def run(*arguments, **env):
    command = [sys.executable, "-X", "importtime", "-m", "glycostream", *arguments]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | env)


def test_help_imports_no_heavy_library_and_says_what_this_is_not():
    done = run("--help")
    imported = {
        line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.split("\n")
    }
    assert "typer" in imported
    assert imported & HEAVY == set()
    assert "Not a certified medical device" in done.stdout


def test_a_bad_setting_is_named_without_a_traceback(tmp_path):
    (tmp_path / "in.jsonl").write_text("{}")
    arguments = ["replay", str(tmp_path / "in.jsonl"), "--out", str(tmp_path)]
    done = run(*arguments, GLYCOSTREAM_TIMEZONE="Mars/Olympus")
    assert done.returncode == 2
    assert "GLYCOSTREAM_TIMEZONE" in done.stderr
    assert "Traceback" not in done.stderr
