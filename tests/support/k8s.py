"""Builds the example overlay with Kustomize."""

import subprocess
from functools import cache

import yaml

from tests.support.compose import CHECKOUT
from tests.support.programs import require_program

OVERLAY = CHECKOUT / "deploy/k8s/overlays/example"


@cache
def manifests():
    command = [require_program("kubectl"), "kustomize", OVERLAY]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def resources(*kinds):
    return [each for each in yaml.safe_load_all(manifests()) if each["kind"] in kinds]


def pods():
    """Give each workload's pod template, by the subcommand that it runs."""
    templates = (each["spec"]["template"] for each in resources("Deployment"))
    return {container(template)["args"][0]: template for template in templates}


def container(template):
    [only] = template["spec"]["containers"]
    return only
