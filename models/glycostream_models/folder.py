"""A model folder: ONNX graphs, and a manifest that says what they expect. Nothing is pickled."""

import hashlib
import json
from pathlib import Path
from typing import Annotated, Any, Final, NamedTuple

import msgspec
import onnxruntime

from glycostream_models.forecast.features import (
    COLUMNS,
    FORMAT_1_COLUMNS,
    FORMAT_1_HORIZONS_MIN,
    HORIZONS_MIN,
    SERVED_COLUMNS,
)
from glycostream_models.night.columns import BRANCHES, FEATURES, FORMAT_1_FEATURES

FORMAT_VERSION: Final = 2
SHIPPED: Final = Path(__file__).parent / "weights"

MANIFEST: Final = "manifest.json"
FORECASTER: Final = "forecaster.onnx"
NIGHT_ENCODER: Final = "night_encoder.onnx"
NIGHT_HEAD: Final = "night_head.onnx"
NIGHT_TYPICAL: Final = "night_typical.npy"
FILES: Final = (FORECASTER, NIGHT_ENCODER, NIGHT_HEAD, NIGHT_TYPICAL)

SENSITIVITIES: Final = ("quiet", "default", "sensitive")

# Raise this when an input keeps its name but changes its meaning, so that old weights are refused.
_INPUTS_REVISION: Final = 1

_Share = Annotated[float, msgspec.Meta(ge=0, le=1)]


class ModelError(Exception):
    """A model folder cannot be used. The message names the cause."""


class Inputs(msgspec.Struct, frozen=True):
    """What the graphs take and give. The two digests cover the columns' names and order."""

    revision: int
    horizons_min: tuple[int, ...]
    forecast_columns: str
    night_columns: str


class WarningRule(msgspec.Struct, frozen=True):
    """One sensitivity of `predicted_low`."""

    open_at: _Share
    clear_under: _Share
    clear_after_s: Annotated[int, msgspec.Meta(ge=0)]

    def __post_init__(self) -> None:
        if self.clear_under > self.open_at:
            raise ValueError("clear_under is above open_at")


class NightSettings(msgspec.Struct, frozen=True):
    """The calibration of the night's logit, the threshold for `at_risk`, and the dropout rate."""

    slope: Annotated[float, msgspec.Meta(gt=0)]
    intercept: float
    threshold: _Share
    dropout: Annotated[float, msgspec.Meta(ge=0, lt=1)]


class Manifest(msgspec.Struct, frozen=True):
    """The contents of manifest.json. The last three fields are a record, which serving ignores."""

    format: Annotated[int, msgspec.Meta(ge=1)]
    inputs: Inputs
    sha256: dict[str, str]
    low_warnings: dict[str, WarningRule]
    night: NightSettings
    recipe: dict[str, Any]
    trained_on: dict[str, Any]
    held_out: dict[str, Any]


class Folder(NamedTuple):
    """A folder that has been read and checked."""

    manifest: Manifest
    files: dict[str, bytes]


def digest(data: bytes) -> str:
    """Give the SHA-256 that the manifest records for a file."""
    return hashlib.sha256(data).hexdigest()


def _describe(columns: tuple[str, ...]) -> str:
    return f"{len(columns)}:{digest(' '.join(columns).encode())[:16]}"


def _night_columns(features: tuple[str, ...]) -> str:
    return _describe((*(f"{name}:{steps.stop}" for name, steps in BRANCHES.items()), *features))


INPUTS: Final = Inputs(
    _INPUTS_REVISION, HORIZONS_MIN, _describe(COLUMNS[SERVED_COLUMNS]), _night_columns(FEATURES)
)
_FORMAT_1_INPUTS: Final = Inputs(
    _INPUTS_REVISION,
    FORMAT_1_HORIZONS_MIN,
    _describe(tuple(COLUMNS[place] for place in FORMAT_1_COLUMNS)),
    _night_columns(FORMAT_1_FEATURES),
)


def read_folder(folder: Path) -> Folder:
    """Give the manifest and each file's bytes. Raises ModelError."""
    manifest = _parse(_read(folder / MANIFEST), folder)
    inputs = _FORMAT_1_INPUTS if manifest.format == 1 else INPUTS
    for field in Inputs.__struct_fields__:
        found, wanted = getattr(manifest.inputs, field), getattr(inputs, field)
        # A night model that was fine-tuned from format 1 keeps that format's columns.
        if found not in (wanted, _FORMAT_1_INPUTS.night_columns):
            raise ModelError(
                f"the models in {folder} take other inputs than this release builds "
                f"({field} is {found}, not {wanted}); train them again with this release"
            )
    if absent := [name for name in SENSITIVITIES if name not in manifest.low_warnings]:
        raise ModelError(f"{folder / MANIFEST} has no low_warnings for {', '.join(absent)}")
    files = {name: _read(folder / name) for name in FILES}
    for name, data in files.items():
        if digest(data) != manifest.sha256.get(name):
            raise ModelError(f"{folder / name} is damaged, or is not the file its manifest names")
    return Folder(manifest, files)


def write_folder(folder: Path, manifest: Manifest, files: dict[str, bytes]) -> None:
    """Write every file in full before any takes its place, and the manifest last."""
    files = {**files, MANIFEST: msgspec.json.format(msgspec.json.encode(manifest)) + b"\n"}
    for name, data in files.items():
        (folder / f"{name}.partial").write_bytes(data)
    for name in files:
        (folder / f"{name}.partial").replace(folder / name)


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise ModelError(f"cannot read {path}: {error.strerror}") from None


def _parse(text: bytes, folder: Path) -> Manifest:
    try:
        fields = json.loads(text)
        version = fields.get("format") if isinstance(fields, dict) else None
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise ModelError(
                f"the models in {folder} are in format {version}, from a later release; "
                f"this one reads up to format {FORMAT_VERSION}"
            )
        return msgspec.json.decode(text, type=Manifest)
    except (ValueError, msgspec.DecodeError) as error:
        raise ModelError(f"{folder / MANIFEST} is not a model manifest: {error}") from None


def open_graph(graph: bytes) -> onnxruntime.InferenceSession:
    """Load an ONNX graph to run on the calling thread alone: a worker scales by processes."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    options.log_severity_level = 3
    # Batches come in every size: an arena would keep the largest one's memory for good.
    options.enable_cpu_mem_arena = options.enable_mem_pattern = False
    return onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])
