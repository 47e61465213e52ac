"""FHIR R4 as the HL7 CGM implementation guide uses it, with no I/O."""

from glycostream.formats.fhir.bundles import Bundle, NotABundle, entry_response
from glycostream.formats.fhir.observations import ResourceOutcome, outcome_of
from glycostream.formats.fhir.resources import (
    capability_statement,
    operation_outcome,
    risk_assessment,
    searchset,
)

__all__ = [
    "Bundle",
    "NotABundle",
    "ResourceOutcome",
    "capability_statement",
    "entry_response",
    "operation_outcome",
    "outcome_of",
    "risk_assessment",
    "searchset",
]
