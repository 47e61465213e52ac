"""Usage: check_installs.py [wheel] [git] [make]. Installs the last commit afresh, and runs it.

Under root, `wheel` and `git` also run as `nobody`, to whom the installed files are read-only, and
`make` runs as `nobody` alone.
"""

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
FILES = ("forecasts", "nightly", "explanations", "alerts", "rejected")
WRITE_EVENTS = """
from datetime import UTC, datetime
from glycostream.local.simulator import simulate_ward
for event in simulate_ward(4, datetime(2025, 3, 1, 19, tzinfo=UTC), 36):
    print(event.model_dump_json(exclude_none=True))
print("a bad line")
"""


def run(*command: object, status: int = 0, **options: Any) -> subprocess.CompletedProcess[str]:
    words = [str(word) for word in command]
    done = subprocess.run(words, capture_output=True, text=True, timeout=1200, **options)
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


def use(programs: Path, work: Path, label: str, *, has_home: bool, **user: Any) -> None:
    """Run `replay` and `demo --once` in an empty folder, with nothing from our environment."""
    folder = Path(tempfile.mkdtemp(dir=work))
    os.chown(folder, user.get("user", -1), user.get("group", -1))
    env = {"PATH": os.defpath, "HOME": str(folder) if has_home else "/dev/null/none"}
    options = {"cwd": folder, "env": env, **user}
    events = run(programs / "python", "-c", WRITE_EVENTS, **options).stdout
    (folder / "events.jsonl").write_text(events)
    glycostream = programs / "glycostream"
    run(glycostream, "replay", "events.jsonl", "--out", "replay", **options)
    run(glycostream, "demo", "--from", "events.jsonl", "--once", "--out", "demo", **options)
    replayed, live = (
        [sorted((folder / out / f"{name}.jsonl").read_text().splitlines()) for name in FILES]
        for out in ("replay", "demo")
    )
    expect(all(replayed) and live == replayed, f"{label}: demo --once and replay agree")


def use_as_each_user(programs: Path, work: Path, label: str, *, has_home: bool) -> None:
    # `nobody` goes first, or it would find the kernels that root had compiled.
    if nobody := as_nobody():
        home = "with" if has_home else "without"
        use(programs, work, f"{label}, as nobody, {home} a home", has_home=has_home, **nobody)
    use(programs, work, f"{label}, as its owner", has_home=True)


def check_wheel(clone: Path, work: Path) -> None:
    programs = new_venv(work / "venv")
    run(programs / "pip", "wheel", "--no-deps", "--wheel-dir", work, clone)
    # As in the Dockerfile's image, there may be no compiler.
    run(programs / "pip", "install", "--only-binary=:all:", f"{next(work.glob('*.whl'))}[local]")
    run(programs / "pip", "check")
    expect("torch" not in run(programs / "pip", "freeze").stdout, "wheel: no PyTorch")
    use_as_each_user(programs, work, "wheel", has_home=True)


def check_git(clone: Path, work: Path) -> None:
    """Installed without the `local` extra, the demo must say how to get it."""
    programs = new_venv(work / "venv")
    run(programs / "pip", "install", f"git+{clone.as_uri()}")
    advice = run(programs / "glycostream", "demo", status=2, cwd=work).stderr.splitlines()[-1]
    expect(" -m pip install " in advice, "git URL: without its servers, the demo gives a command")
    run(*shlex.split(advice), cwd=work)
    use_as_each_user(programs, work, "git URL", has_home=False)


def check_make(clone: Path, work: Path) -> None:
    """Off a terminal, the demo prints lines, and ends with the night."""
    if user := as_nobody():
        run("chown", "-R", f"{user['user']}:{user['group']}", work)
    # pip may need our environment to reach its index.
    env = {name: value for name, value in os.environ.items() if not name.startswith("XDG_")}
    options = {"cwd": clone, "env": env | {"HOME": str(work), "TMPDIR": str(work)}, **user}
    variables = (f"PYTHON={python_for_everyone()}", f"VENV={work}/venv", "ARGS=--speed 20000")
    printed = run("make", "demo", *variables, **options).stdout
    wanted = ("Ward page: http://127.0.0.1:", "tonight:", "The input has ended")
    expect(all(each in printed for each in wanted), "make demo, not as root, runs through a night")
    expect(not run("git", "status", "--porcelain", **options).stdout, "the clone is unchanged")


CHECKS = {"wheel": check_wheel, "git": check_git, "make": check_make}

if __name__ == "__main__":
    if set(sys.argv[1:]) - set(CHECKS):
        sys.exit(__doc__)
    os.umask(0o022)
    for name in sys.argv[1:] or CHECKS:
        with tempfile.TemporaryDirectory(prefix="glycostream-install-", dir="/tmp") as temporary:
            os.chmod(temporary, 0o755)
            run("git", "clone", CHECKOUT, Path(temporary) / "clone")
            CHECKS[name](Path(temporary) / "clone", Path(temporary))
