"""Bondani: five classifiers for a low between 23:00 and 07:00, for everyone and for one person.

Classes are weighted to balance and the threshold is 0.5. The settings are those that her search
found for the smaller of her data sets.
"""

from typing import Any, Final

import numpy as np
from lightgbm import LGBMClassifier
from numpy.typing import NDArray
from scipy.special import expit
from scipy.stats import chi2
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from glycostream_models.evaluation.method import Floats, Fold, Prediction, Predictions, unsaid
from glycostream_models.metrics.classification import decision_figures
from glycostream_models.studies.bondani_nights import PREFIX, NightTable, nights_of
from glycostream_models.studies.series import Indices, has_both_classes, require_both_classes

_KINDS: Final = ("logistic", "L2 logistic", "L1 logistic", "SVM", "boosted trees")
_FEWEST_PERSONAL_LOWS: Final = 10
_PREDICTABLE_F1: Final = 0.55


def night_classifiers(fold: Fold) -> Predictions:
    """Fit the population and personal models, and those for predictable patients."""
    learnt, asked = ([nights_of(track) for track in side] for side in (fold.train, fold.test))
    features, positive = _pooled(learnt)
    require_both_classes(positive, "nights from 23:00")
    predictions: Predictions = {}
    for kind in _KINDS:
        model = _fit(kind, features, positive, fold.seed)
        predictions[f"{PREFIX} {kind}"] = [
            _predict(model, nights, np.flatnonzero(nights.valid)) for nights in asked
        ]
        predictions[f"{PREFIX} personal {kind}"] = [
            _personal(kind, nights, fold.seed) for nights in asked
        ]
    predictions[f"{PREFIX} personal logistic, selected features"] = [
        _personal("logistic", nights, fold.seed, select=True) for nights in asked
    ]
    return predictions | _predictable_patients(learnt, asked, fold.seed)


def informative_features(features: Floats, positive: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Keep each feature that alone beats the intercept in a likelihood-ratio test at 5%."""
    null = log_loss(positive, np.full(len(positive), positive.mean()), normalize=False)
    deviance_saved = []
    for column in StandardScaler().fit_transform(features).T[..., None]:
        fitted = LogisticRegression(C=np.inf).fit(column, positive).predict_proba(column)
        deviance_saved.append(2 * (null - log_loss(positive, fitted, normalize=False)))
    return np.array(deviance_saved) > chi2.ppf(0.95, df=1)


def _fit(kind: str, features: Floats, positive: NDArray[np.bool_], seed: int) -> Any:
    classifier = {
        "logistic": LogisticRegression(C=np.inf, solver="newton-cg", max_iter=1000),
        "L2 logistic": LogisticRegression(C=1.33, max_iter=1000),
        "L1 logistic": LogisticRegression(C=1.5, l1_ratio=1, solver="liblinear", max_iter=1000),
        "SVM": SVC(C=21.7, gamma=0.001),
        "boosted trees": LGBMClassifier(
            n_estimators=20,
            max_depth=1,
            subsample=0.9,
            subsample_freq=1,
            colsample_bytree=0.7,
            reg_lambda=1,
            min_child_samples=4,
            n_jobs=1,
            verbose=-1,
        ),
    }[kind].set_params(class_weight="balanced", random_state=seed)
    return make_pipeline(StandardScaler(), classifier).fit(features.astype(float), positive)


def _pooled(people: list[NightTable]) -> tuple[Floats, NDArray[np.bool_]]:
    return (
        np.concatenate([nights.features[nights.valid] for nights in people]),
        np.concatenate([nights.positive[nights.valid] for nights in people]),
    )


def _predict(model: Any, nights: NightTable, which: Indices) -> Prediction:
    score = unsaid(len(nights.valid))
    if len(which):
        score[which] = expit(model.decision_function(nights.features[which].astype(float)))
    return Prediction(night=score, at_risk=score > 0.5)


def _personal(kind: str, nights: NightTable, seed: int, select: bool = False) -> Prediction:
    """Learn from the first two thirds of a recording's nights, and predict the rest."""
    valid = np.flatnonzero(nights.valid)
    earlier, later = np.split(valid, [2 * len(valid) // 3])
    positive = nights.positive[earlier]
    if nights.positive[valid].sum() < _FEWEST_PERSONAL_LOWS or not has_both_classes(positive):
        return Prediction()
    if select and (kept := informative_features(nights.features[earlier], positive)).any():
        nights = nights._replace(features=nights.features[:, kept])
    return _predict(_fit(kind, nights.features[earlier], positive, seed), nights, later)


def _predictable_patients(
    learnt: list[NightTable], asked: list[NightTable], seed: int
) -> Predictions:
    """Pick those whom the population model suits, and see whether a model of their own does better.

    A test patient is picked on the first half of their nights, and scored on the second.
    """
    population = _fit("logistic", *_pooled(learnt), seed)

    def suits(nights: NightTable, which: Indices) -> bool:
        flagged = np.asarray(_predict(population, nights, which).at_risk)[which]
        return bool(decision_figures(nights.positive[which], flagged)["f1"] >= _PREDICTABLE_F1)

    models = {f"{PREFIX} logistic on predictable patients": population}
    picked = [nights for nights in learnt if suits(nights, np.flatnonzero(nights.valid))]
    if picked and has_both_classes(_pooled(picked)[1]):
        name = f"{PREFIX} logistic on predictable patients, refitted"
        models[name] = _fit("logistic", *_pooled(picked), seed)
    halves = [np.array_split(np.flatnonzero(nights.valid), 2) for nights in asked]
    return {
        name: [
            _predict(model, nights, second) if suits(nights, first) else Prediction()
            for nights, (first, second) in zip(asked, halves, strict=True)
        ]
        for name, model in models.items()
    }
