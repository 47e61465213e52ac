"""FHIR R4 as the HL7 CGM implementation guide uses it, with no I/O."""

from glycostream.fhir.bundles import Bundle, NotABundle, entry_response
from glycostream.fhir.observations import Outcome, outcome_of
from glycostream.fhir.resources import (
    capability_statement,
    operation_outcome,
    risk_assessment,
    searchset,
)

__all__ = [
    "Bundle",
    "NotABundle",
    "Outcome",
    "capability_statement",
    "entry_response",
    "operation_outcome",
    "outcome_of",
    "risk_assessment",
    "searchset",
]
