import numpy as np
import pytest
from sklearn import metrics

from glycostream_models.metrics import classification


def test_figures_equal_scikit_learns_with_ties_and_weights():
    random = np.random.default_rng(0)
    score = random.random(500).round(1)
    positive, weight = random.random(500) < score, random.integers(0, 4, 500).astype(float)
    decided = classification.decision_figures(positive, score > 0.5, weight)

    assert classification.auc(positive, score, weight) == pytest.approx(
        metrics.roc_auc_score(positive, score, sample_weight=weight)
    )
    assert classification.brier(positive, score, weight) == pytest.approx(
        metrics.brier_score_loss(positive, score, sample_weight=weight)
    )
    assert [decided[name] for name in ("precision", "recall", "f1")] == pytest.approx(
        metrics.precision_recall_fscore_support(
            positive, score > 0.5, average="binary", sample_weight=weight
        )[:3]
    )
    assert decided["specificity"] == pytest.approx(
        metrics.recall_score(~positive, score <= 0.5, sample_weight=weight)
    )


def test_calibration_error_weights_each_tenth_by_its_cases():
    probability = np.array([0.25, 0.25, 0.25, 0.25, 1.0])
    positive = np.array([True, True, False, False, False])
    assert classification.calibration_error(positive, probability) == pytest.approx(2 / 5)


def test_youdens_threshold_is_the_lowest_score_flagged():
    positive = np.array([False, False, True, False, True, True, True])
    assert classification.youden_threshold(positive, np.arange(7.0)) == 4


@pytest.mark.parametrize("count", [0, 3])
def test_auc_without_both_classes_is_not_a_number(count):
    assert np.isnan(classification.auc(np.ones(count, bool), np.arange(count) / 3))


@pytest.mark.parametrize("name", ["auc", "brier", "calibration_error"])
def test_a_row_of_weights_equals_repeating_the_cases(name):
    random = np.random.default_rng(1)
    score, weights = random.random(60), random.integers(0, 3, (4, 60))
    positive, figure = random.random(60) < score, getattr(classification, name)
    assert figure(positive, score, weights) == pytest.approx(
        [figure(positive.repeat(row), score.repeat(row)) for row in weights]
    )
