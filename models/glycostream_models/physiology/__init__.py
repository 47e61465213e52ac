"""Meal absorption, insulin kinetics and insulin signalling: see docs/clinical/physiology.md."""

from glycostream_models.physiology.body import Body
from glycostream_models.physiology.chain import STEP_S
from glycostream_models.physiology.doses import DOSE_RECORD, DOSE_TYPES
from glycostream_models.physiology.kernel import EFFECTS
from glycostream_models.physiology.packing import Dose
from glycostream_models.physiology.storage import NewerBodyFormat
from glycostream_models.physiology.usual import UsualDoses
from glycostream_models.physiology.warming import warm_up

__all__ = [
    "DOSE_RECORD",
    "DOSE_TYPES",
    "EFFECTS",
    "STEP_S",
    "Body",
    "Dose",
    "NewerBodyFormat",
    "UsualDoses",
    "warm_up",
]
