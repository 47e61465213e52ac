"""Meal absorption, insulin kinetics and insulin signalling: see docs/clinical/physiology.md."""

from glycostream_models.physiology.body import Body, warm_up
from glycostream_models.physiology.chain import STEP_S
from glycostream_models.physiology.doses import DOSE_RECORD, DOSE_TYPES, Dose
from glycostream_models.physiology.kernel import EFFECTS
from glycostream_models.physiology.storage import NewerBodyFormat

__all__ = [
    "DOSE_RECORD",
    "DOSE_TYPES",
    "EFFECTS",
    "STEP_S",
    "Body",
    "Dose",
    "NewerBodyFormat",
    "warm_up",
]
