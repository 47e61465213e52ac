import re
import stat
import subprocess

import pytest

from glycostream.doctor.environment import SERVICES, variables_of
from tests.support.compose import CHECKOUT, COMPOSE_FILE, read_services
from tests.support.programs import installed_program

DOCKERFILE = CHECKOUT / "Dockerfile"


@pytest.fixture
def services(tmp_path):
    return read_services(tmp_path)


@pytest.mark.parametrize(
    "command",
    [
        ["check-jsonschema", "--builtin-schema", "vendor.compose-spec", COMPOSE_FILE],
        ["hadolint", DOCKERFILE],
    ],
    ids=lambda command: command[0],
)
def test_the_file_is_valid(command):
    done = subprocess.run([installed_program(command[0]), *command[1:]], capture_output=True)
    assert done.returncode == 0, done.stdout


def test_the_image_is_built_from_all_that_the_package_needs_and_not_as_root(pyproject):
    copied = set(
        " ".join(re.findall(r"^COPY (?!--)(.+) \S+$", DOCKERFILE.read_text(), re.M)).split()
    )
    packages = pyproject["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    needed = {"pyproject.toml", "LICENSE", pyproject["project"]["readme"]}
    assert copied == needed | {package.split("/")[0] for package in packages}
    assert copied == set(re.findall(r"^!(.+)", (CHECKOUT / ".dockerignore").read_text(), re.M))
    assert re.findall(r"^USER (.+)", DOCKERFILE.read_text(), re.M)[-1] == "10001:10001"


def test_images_are_pinned_and_ports_are_on_loopback(services):
    images = re.findall(r"^FROM (\S+)", DOCKERFILE.read_text(), re.M)
    images += [each["image"] for each in services.values() if "build" not in each]
    assert [image for image in images if not re.fullmatch(r"[\w/]+:v?\d+\.\d+\S*", image)] == []
    ports = [port for each in services.values() for port in each.get("ports", [])]
    assert {port.split(":")[0] for port in ports} == {"127.0.0.1"}


def test_every_lasting_service_has_a_health_check(services):
    lasting = [each for each in services.values() if each["restart"] != "no"]
    assert all("healthcheck" in each for each in lasting)


def test_every_password_is_made_for_the_site(services, tmp_path):
    made = [line.partition("=")[2] for line in (tmp_path / ".env").read_text().splitlines()]
    for service in services.values():
        for name, value in service.get("environment", {}).items():
            if "PASSWORD" in name or "@postgres" in value:
                assert any(password in value for password in made), name
    assert stat.S_IMODE((tmp_path / ".env").stat().st_mode) == 0o600


def test_each_service_reads_every_setting_that_it_is_given(services):
    for name, settings in SERVICES.items():
        assert set(services[name]["environment"]) <= variables_of(settings), name


def test_grafana_is_given_its_files_and_the_variables_in_them(services):
    grafana = services["grafana"]
    mounts = dict(volume.split(":")[1::-1] for volume in grafana["volumes"])
    provisioning = CHECKOUT / mounts["/etc/grafana/provisioning"]
    text = "".join(path.read_text() for path in provisioning.rglob("*.yaml"))
    assert set(re.findall(r"\$\{?(\w+)", text)) == {
        name for name in grafana["environment"] if not name.startswith("GF_")
    }
    [dashboards] = re.findall(r"path: (\S+)", text)
    assert len(list((CHECKOUT / mounts[dashboards]).glob("*.json"))) == 4
