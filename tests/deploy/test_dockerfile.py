"""The Dockerfile's text. `make installs` runs its build commands."""

import re
import subprocess

from tests.support.compose import CHECKOUT
from tests.support.programs import installed_program

DOCKERFILE = CHECKOUT / "Dockerfile"


def test_hadolint_finds_nothing():
    done = subprocess.run([installed_program("hadolint"), DOCKERFILE], capture_output=True)
    assert done.returncode == 0, done.stdout


def test_the_image_is_built_from_all_that_the_package_needs_and_not_as_root(pyproject):
    copied = set(
        " ".join(re.findall(r"^COPY (?!--)(.+) \S+$", DOCKERFILE.read_text(), re.M)).split()
    )
    packages = pyproject["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    needed = {"pyproject.toml", "constraints.txt", "LICENSE", pyproject["project"]["readme"]}
    assert copied == needed | {package.split("/")[0] for package in packages}
    assert copied == set(re.findall(r"^!(.+)", (CHECKOUT / ".dockerignore").read_text(), re.M))
    assert re.findall(r"^USER (.+)", DOCKERFILE.read_text(), re.M)[-1] == "10001:10001"


def test_the_kernels_are_compiled_into_what_the_image_keeps():
    build, image = re.split(r"^FROM .*", DOCKERFILE.read_text(), flags=re.M)[1:]
    (installation,) = re.findall(r"^RUN (\S+)/bin/glycostream compile --portable$", build, re.M)
    assert f"COPY --from=build {installation} {installation}\n" in image
