from datetime import UTC, datetime

from fhir.resources.R4B.riskassessment import RiskAssessment

from glycostream.formats import fhir
from tests.support import recording as made


def assess(night, explanation=None, zone="UTC"):
    return RiskAssessment.model_validate(fhir.risk_assessment(night, explanation, zone))


def test_the_risk_is_a_percentage_for_the_patients_own_night():
    evening = datetime(2025, 3, 29, 19, tzinfo=UTC)  # The clocks go forward in this night.
    assessment = assess(made.night(0.62, evening, missing_inputs=["meals"]), zone="Europe/Paris")
    [prediction] = assessment.prediction
    assert (prediction.probabilityDecimal, prediction.qualitativeRisk.text) == (62, "at risk")
    assert prediction.whenPeriod.end == datetime(2025, 3, 30, 6, tzinfo=UTC)
    assert assessment.subject.reference == "Patient/p1"
    assert "meals" in assessment.note[0].text


def test_a_night_that_was_not_scored_is_not_shown_as_a_low_risk():
    assessment = assess(made.night(None, reason="too few readings"))
    assert (assessment.status, assessment.prediction) == ("cancelled", None)
    assert "too few readings" in assessment.note[0].text


def test_another_nights_explanation_is_not_given_as_the_reason():
    earlier = made.explanation(made.ago(days=1))
    assert assess(made.night(0.1), earlier).prediction[0].rationale is None
