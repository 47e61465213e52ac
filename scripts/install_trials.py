"""Runs an installed glycostream as its users would. For check_installs.py."""

import os
import pwd
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

CHECKOUT = Path(__file__).resolve().parents[1]
SHARED = CHECKOUT.parent / "shared"
RECORDING = SHARED / "data" / "azt1d" / "Subject 5.csv"
SERVER_PROGRAMS = {"redis-server", "valkey-server", "postgres", "pg_config", "tansu"}
FILES = ("forecasts", "nightly", "explanations", "alerts", "rejected")
WRITE_EVENTS = """
from datetime import UTC, datetime
from glycostream.tools.local.simulator import simulate_ward
for event in simulate_ward(4, datetime(2025, 3, 1, 19, tzinfo=UTC), 36):
    print(event.model_dump_json(exclude_none=True))
print("a bad line")
"""


def run(*command: object, status: int = 0, **options: Any) -> subprocess.CompletedProcess[str]:
    words = [str(word) for word in command]
    done = subprocess.run(words, capture_output=True, text=True, timeout=1800, **options)
    if done.returncode != status:
        sys.exit(
            f"FAILED, status {done.returncode}: {shlex.join(words)}\n{done.stdout}{done.stderr}"
        )
    return done


def expect(condition: bool, claim: str) -> None:
    if not condition:
        sys.exit(f"FAILED: {claim}")
    print(f"ok: {claim}", flush=True)


def as_nobody() -> dict[str, Any]:
    """Give the options that drop root, or none where we are not root."""
    if os.geteuid() != 0:
        return {}
    user = pwd.getpwnam("nobody")
    return {"user": user.pw_uid, "group": user.pw_gid, "extra_groups": []}


def python_for_everyone() -> str:
    """Find a Python that `nobody` may run. Ours may be in root's home."""
    code = "import sys, venv; sys.exit(sys.version_info < (3, 11))"
    for python in (os.path.realpath(sys.executable), shutil.which("python3", path=os.defpath)):
        try:
            if python and subprocess.run([python, "-c", code], **as_nobody()).returncode == 0:
                return python
        except PermissionError:
            continue
    sys.exit("FAILED: there is no Python 3.11 or later that a user other than root can run")


def new_venv(venv: Path) -> Path:
    run(python_for_everyone(), CHECKOUT / "scripts" / "prepare_venv.py", venv)
    return venv / "bin"


def path_without_servers(work: Path) -> str:
    """Give a PATH with the system's programs, as on a machine that has no Redis or PostgreSQL."""
    folder = work / "path"
    folder.mkdir()
    for program in Path("/usr/bin").iterdir():
        if program.name not in SERVER_PROGRAMS:
            (folder / program.name).symlink_to(program)
    return str(folder)


def outputs_of_both(programs: Path, file: Path, **options: Any) -> tuple[list[list[str]], ...]:
    """Give the lines of each output file, from `replay` and from `demo --once`."""
    glycostream = programs / "glycostream"
    run(glycostream, "replay", file, "--out", "replay", **options)
    run(glycostream, "demo", "--once", "--from", file, "--out", "demo", **options)
    return tuple(
        [sorted((out / f"{name}.jsonl").read_text().splitlines()) for name in FILES]
        for out in (options["cwd"] / "replay", options["cwd"] / "demo")
    )


def in_empty_folder(work: Path, has_home: bool = True, **user: Any) -> dict[str, Any]:
    """Give the options that run a program in a new folder, with nothing from our environment."""
    folder = Path(tempfile.mkdtemp(dir=work))
    os.chown(folder, user.get("user", -1), user.get("group", -1))
    env = {"PATH": os.defpath, "HOME": str(folder) if has_home else "/dev/null/none"}
    return {"cwd": folder, "env": env, **user}


def use(programs: Path, work: Path, label: str, *, has_home: bool = True, **user: Any) -> None:
    """Run `replay` and `demo --once` on a simulated ward."""
    options = in_empty_folder(work, has_home, **user)
    events = options["cwd"] / "events.jsonl"
    events.write_text(run(programs / "python", "-c", WRITE_EVENTS, **options).stdout)
    replayed, live = outputs_of_both(programs, events, **options)
    expect(all(replayed) and live == replayed, f"{label}: demo --once and replay agree")


def use_on_a_recording(programs: Path, work: Path, label: str) -> None:
    """Run `replay` and `demo --once` on one real person's weeks."""
    if not RECORDING.exists():
        print(f"skipped: {label}: there is no {RECORDING.name}, as patient data is never committed")
        return
    replayed, live = outputs_of_both(programs, RECORDING, **in_empty_folder(work))
    counts = ", ".join(f"{len(lines):,} {name}" for name, lines in zip(FILES, live, strict=True))
    # Only the rejections may be empty.
    expect(all(replayed[:-1]) and live == replayed, f"{label}: they agree on a recording: {counts}")


def use_as_each_user(programs: Path, work: Path, label: str, *, has_home: bool) -> None:
    # `nobody` goes first, or it would find the kernels that root had compiled.
    if nobody := as_nobody():
        home = "with" if has_home else "without"
        use(programs, work, f"{label}, as nobody, {home} a home", has_home=has_home, **nobody)
    use(programs, work, f"{label}, as its owner")
    use_on_a_recording(programs, work, label)
