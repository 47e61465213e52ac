"""One of simglucose's adults (the UVA/Padova model of 2008), wearing its 5-minute sensor."""

import csv
import sys
from functools import cache
from importlib import import_module
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any, Final

ADULTS: Final = tuple(f"adult#{number:03}" for number in range(1, 11))

_SENSOR: Final = "GuardianRT"
# The rule of simglucose's own basal-bolus controller.
_CORRECT_ABOVE_MG_DL: Final = 150
_TARGET_MG_DL: Final = 140


class SimulatorMissing(Exception):
    """simglucose is not installed."""


class SimulatedAdult:
    """A patient and a sensor, advanced a minute at a time. A deep copy carries on by itself."""

    def __init__(self, name: str, seed: int) -> None:
        body, therapy = (_table(file)[name] for file in ("vpatient_params.csv", "Quest.csv"))
        self.weight_kg: float = body["BW"]
        self.age_years: float = therapy["Age"]
        self.basal_u_per_hour: float = body["u2ss"] * body["BW"] / 100
        self.carbs_g_per_u: float = therapy["CR"]
        self._mg_dl_per_u: float = therapy["CF"]
        # simglucose would read each parameter from a pandas Series, which is ten times as slow.
        at_rest = [value for column, value in body.items() if column.startswith("x0_")]
        self._patient = _module("patient.t1dpatient").T1DPatient(SimpleNamespace(**body), at_rest)
        sensor = _module("sensor.cgm").CGMSensor
        self._sensor = sensor.withName(_SENSOR, seed=seed)

    def read_sensor(self) -> int:
        """Give the reading in mg/dL. Call it once every fifth minute."""
        return round(self._sensor.measure(self._patient))

    def meal_bolus_u(self, carbs_g: float, mg_dl: float) -> float:
        """Give the dose that the simulator's controller would, with its correction."""
        excess = mg_dl - _TARGET_MG_DL if mg_dl > _CORRECT_ABOVE_MG_DL else 0
        return round(carbs_g / self.carbs_g_per_u + excess / self._mg_dl_per_u, 1)

    def advance(self, carbs_g: float, insulin_u: float) -> None:
        """Live one minute, with this much food served and insulin given in it."""
        self._patient.step(_module("patient.t1dpatient").Action(CHO=carbs_g, insulin=insulin_u))


@cache
def _package() -> ModuleType:
    """Give the package without running its __init__, which only registers it with gym 0.9.4."""
    if (spec := find_spec("simglucose")) is None:
        raise SimulatorMissing("simglucose is not installed; `make test` installs it")
    return sys.modules.setdefault("simglucose", module_from_spec(spec))


def _file(relative: str) -> Path:
    return Path(_package().__path__[0], relative)


@cache
def _module(name: str) -> ModuleType:
    """Import a module of simglucose. Each finds its tables through pkg_resources, which
    setuptools no longer has, so that one function is supplied during the import."""
    _package()
    resources = ModuleType("pkg_resources")
    vars(resources)["resource_filename"] = lambda _, relative: str(_file(relative))
    supplied = sys.modules.setdefault("pkg_resources", resources) is resources
    try:
        return import_module(f"simglucose.{name}")
    finally:
        if supplied:
            del sys.modules["pkg_resources"]


@cache
def _table(file: str) -> dict[str, dict[str, Any]]:
    with _file(f"params/{file}").open(newline="") as lines:
        return {
            row["Name"]: {key: text if key == "Name" else float(text) for key, text in row.items()}
            for row in csv.DictReader(lines)
        }
