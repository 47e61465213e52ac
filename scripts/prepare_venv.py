"""Usage: prepare_venv.py VENV [EXTRA].

Makes a virtualenv. With EXTRA, installs this checkout into it, editable and at the versions of
constraints.txt, unless that is done.
"""

import hashlib
import importlib.util
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
OLDEST_PYTHON = (3, 11)
STAMPED_FILES = ("pyproject.toml", "constraints.txt")
BUILD_TOOLS = ("editables", "hatchling")
# pyproject.toml's `simulator` group, which says why it is installed without its dependencies.
SIMULATOR = ("--no-deps", "simglucose")


def run(*command: object, cwd: "Path | None" = None) -> None:
    subprocess.run([str(word) for word in command], check=True, cwd=cwd)


def output_of(python: Path, code: str) -> str:
    """Give what the code prints, which is nothing if it fails."""
    if not python.exists():
        return ""
    done = subprocess.run([str(python), "-I", "-c", code], capture_output=True, text=True)
    return done.stdout.strip()


def location_of(package: str, python: Path) -> str:
    return output_of(python, f"import importlib.util as u; print(u.find_spec({package!r}).origin)")


def create(venv: Path, python: Path) -> None:
    if sys.version_info < OLDEST_PYTHON:
        sys.exit("glycostream needs Python 3.11 or later; name one, as in: make PYTHON=python3.12")
    if importlib.util.find_spec("ensurepip"):
        run(sys.executable, "-m", "venv", venv)
        return
    # Debian and Ubuntu keep ensurepip in a package that only root can install.
    run(sys.executable, "-m", "venv", "--without-pip", venv)
    if importlib.util.find_spec("pip"):
        run(sys.executable, "-m", "pip", "--python", python, "install", "--quiet", "pip")
    elif shutil.which("apt-get"):
        with tempfile.TemporaryDirectory() as folder:
            wheel = unpack_debian_pip(Path(folder))
            run(python, wheel / "pip", "install", "--quiet", "--no-index", wheel)
    else:
        sys.exit("This Python has neither ensurepip nor pip; install its venv package.")


def unpack_debian_pip(folder: Path) -> Path:
    """Fetch the distribution's wheel of pip, which needs no root and installs nothing."""
    (folder / "lists" / "partial").mkdir(parents=True)
    apt = ["apt-get", "-qq", f"-oDir::State::Lists={folder}/lists", f"-oDir::Cache={folder}"]
    run(*apt, "update")
    run(*apt, "download", "python3-pip-whl", cwd=folder)
    run("dpkg-deb", "--extract", next(folder.glob("*.deb")), folder / "files")
    return next((folder / "files").rglob("pip-*.whl"))


def stamp_digest(checkout: Path) -> str:
    """Give a digest of all that decides which versions are installed."""
    contents = ((checkout / name).read_bytes() for name in STAMPED_FILES)
    return hashlib.sha256(b"".join(contents)).hexdigest()


def prepare(venv: Path, extra: str) -> None:
    python = venv / "bin" / "python"
    stamp = venv / f"glycostream-{extra}.stamp"
    digest = stamp_digest(CHECKOUT)
    # The virtualenv itself is asked, since another clone or a person may have installed since.
    is_ours = location_of("glycostream", python) == str(
        CHECKOUT / "services" / "glycostream" / "__init__.py"
    )
    if is_ours and stamp.exists() and stamp.read_text() == digest:
        return
    print(f"Installing glycostream[{extra}] into {venv}; the first time takes minutes.", flush=True)
    if not location_of("pip", python):
        create(venv, python)
    for other in venv.glob("glycostream-*.stamp"):
        if other == stamp or other.read_text() != digest:
            other.unlink()
    pip = [python, "-m", "pip", "--disable-pip-version-check"]
    install = [*pip, "install", "--quiet", "--constraint", "constraints.txt"]
    # An isolated build would ignore the constraints, and take the newest build tools.
    run(*install, *BUILD_TOOLS, cwd=CHECKOUT)
    run(*install, "--no-build-isolation", "--editable", f".[{extra}]", cwd=CHECKOUT)
    if extra in ("test", "dev"):
        run(*install, *SIMULATOR, cwd=CHECKOUT)
    stamp.write_text(digest)


if __name__ == "__main__":
    try:
        target = Path(sys.argv[1]).expanduser().absolute()
        if len(sys.argv) > 2:
            prepare(target, sys.argv[2])
        else:
            create(target, target / "bin" / "python")
    except subprocess.CalledProcessError as error:
        sys.exit(f"Could not prepare the virtualenv: {' '.join(error.cmd)} failed.")
    except KeyboardInterrupt:
        sys.exit(130)
