"""Scores every prediction in every group, and pairs of predictions on the cases they share."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, Final, NamedTuple

import numpy as np

from glycostream_models.evaluation import forecast_figures, night_figures, warning_figures
from glycostream_models.evaluation.method import (
    GLUCOSE_ONLY,
    PUMP_STOPPING,
    PUMP_WITHHELD,
    SERVED,
    Prediction,
)
from glycostream_models.evaluation.resampling import (
    Case,
    Figures,
    Measure,
    draw_weights,
    estimate,
    people_of,
)
from glycostream_models.evaluation.running import Results
from glycostream_models.evaluation.truth import Truth, groups_of
from glycostream_models.studies.bondani_nights import PREFIX as BONDANI


class Task(NamedTuple):
    """One question that methods answer."""

    field: str  # The part of a Prediction that holds the answer.
    measure: Callable[[Sequence[Case]], Measure]
    takes: Callable[[str], bool] = lambda name: True


TASKS: Final = {
    "forecast": Task("forecast", forecast_figures.forecast),
    "error_grids": Task("forecast", forecast_figures.error_grids, lambda name: ", " not in name),
    "low_at_horizon": Task("p_low", forecast_figures.low_at_horizon),
    "predicted_low": Task("low_score", warning_figures.predicted_low),
    # Bondani's features run to 23:00, three hours into the night that the others predict.
    "night": Task("night", night_figures.night, lambda name: not name.startswith(BONDANI)),
    "bondani_night": Task(
        "night", night_figures.bondani_night, lambda n: n == SERVED or n.startswith(BONDANI)
    ),
}

# On the cases that two methods share, these would be equal by construction.
_COVERAGE: Final = {"share_forecast", "share_scored", "share_positive"}

_Draws = dict[str, tuple[int, Figures]]  # For each group, its people and their figures.


class Scorer:
    """Every figure of a group comes from the same resamples, so differences are paired."""

    def __init__(self, results: Results) -> None:
        self.results = results
        self.truths = [Truth(track) for track in results.tracks]
        self.groups = groups_of(results.tracks)
        self._people = people_of(results.tracks)
        self._weights = {
            group: draw_weights(self._people, members, results.plan.seed)
            for group, members in self.groups.items()
        }

    def cases(self, name: str, field: str) -> list[Case]:
        """Give the recordings for which a prediction holds this field."""
        return [(self.truths[n], each) for n, each in self._answers(name, field).items()]

    def score(self, task: Task) -> dict[str, Any]:
        """Give each method's figures by group, and the comparisons."""
        names = filter(task.takes, self.results.predictions)
        answers = {name: said for name in names if (said := self._answers(name, task.field))}
        draws = {name: self._draws(task, said) for name, said in answers.items()}
        comparisons = []
        for pair in _pairs(list(answers)):
            common = _in_common(answers[pair[0]], answers[pair[1]], task.field)
            first, second = (
                draws[name] if _is_whole(part, answers[name]) else self._draws(task, part)
                for name, part in zip(pair, common, strict=True)
            )
            if groups := _differences(first, second):
                comparisons.append({"first": pair[0], "second": pair[1], "groups": groups})
        methods = {name: _estimates(each) for name, each in draws.items()}
        return {"methods": methods, "comparisons": comparisons}

    def _answers(self, name: str, field: str) -> dict[int, Prediction]:
        return {
            place: prediction
            for place, prediction in enumerate(self.results.predictions.get(name, ()))
            if getattr(prediction, field) is not None
            and (field == "night" or not self.results.tracks[place].interpolated)
            and len(getattr(prediction, field))
        }

    def _draws(self, task: Task, answers: dict[int, Prediction]) -> _Draws:
        if not answers:
            return {}
        places = np.array(list(answers))
        measure = task.measure([(self.truths[place], each) for place, each in answers.items()])
        answered = np.array([np.isfinite(getattr(p, task.field)).any() for p in answers.values()])
        return {
            group: (people, measure(self._weights[group][:, places]))
            for group, members in self.groups.items()
            if (people := len(set(self._people[places[answered & members[places]]])))
        }


def _pairs(names: list[str]) -> Iterator[tuple[str, str]]:
    """Set the served models against all, a method against its variants, and pump against none."""
    for name in names:
        for first in dict.fromkeys([SERVED, name.partition(", ")[0]]):
            if first in names and first != name:
                yield first, name
        if name in (PUMP_WITHHELD, PUMP_STOPPING) and GLUCOSE_ONLY in names:
            yield name, GLUCOSE_ONLY


def _in_common(
    first: dict[int, Prediction], second: dict[int, Prediction], field: str
) -> tuple[dict[int, Prediction], dict[int, Prediction]]:
    common: tuple[dict[int, Prediction], dict[int, Prediction]] = ({}, {})
    for place in sorted(first.keys() & second.keys()):
        pair = first[place], second[place]
        both = np.isfinite(getattr(pair[0], field) + getattr(pair[1], field))
        for side, prediction in zip(common, pair, strict=True):
            said = getattr(prediction, field)
            cut: dict[str, Any] = {field: np.where(both, said, np.nan)}
            whole = np.array_equal(both, np.isfinite(said))
            side[place] = prediction if whole else replace(prediction, **cut)
    return common


def _is_whole(part: dict[int, Prediction], answers: dict[int, Prediction]) -> bool:
    return all(part.get(place) is prediction for place, prediction in answers.items())


def _estimates(draws: _Draws) -> dict[str, Any]:
    return {
        group: {
            name: estimate(each, people) for name, each in figures.items() if np.isfinite(each[0])
        }
        for group, (people, figures) in draws.items()
    }


def _differences(first: _Draws, second: _Draws) -> dict[str, Any]:
    groups = {}
    for group, (people, figures) in first.items():
        others = second[group][1]
        groups[group] = {
            name: {
                "first": estimate(each, people),
                "second": estimate(others[name], people),
                "difference": estimate(each - others[name], people),
            }
            for name, each in figures.items()
            if name in others.keys() - _COVERAGE and np.isfinite(each[0] + others[name][0])
        }
    return groups
