from dataclasses import replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest

from glycostream_models import folder
from glycostream_models.night.columns import column_of
from glycostream_models.training import export
from glycostream_models.training.recipe import NightRecipe, Recipe
from glycostream_models.training.train import train_night_model
from tests.support.modelling import ward_tracks

FORMAT_1 = Path(__file__).parents[2] / "fixtures" / "formats" / "models-v1"


@cache
def trained(revision):
    recipe = Recipe(effort=0.03, night=NightRecipe(units=4, revision=revision))
    with TemporaryDirectory() as scratch:
        return train_night_model(ward_tracks(), Path(scratch), recipe)


def moved_by(model, feature):
    """The most that two values of one feature move any night's logit apart."""
    nights = [night for night in ward_tracks()[0].nights if night.scorable]
    logits = []
    for value in (0.0, 7.0):
        changed = [replace(night, row=night.row.copy()) for night in nights]
        for night in changed:
            night.row[column_of(feature)] = value
        logits.append(model.logits(changed))
    return np.abs(logits[0] - logits[1]).max()


def test_the_make_of_sensor_does_not_move_the_risk():
    assert moved_by(trained(1), "setting.reading_age") > 0
    assert moved_by(trained(2), "setting.reading_age") == 0
    assert moved_by(trained(2), "setting.spacing") == 0


@pytest.mark.parametrize("feature", ["approach.low_in_30", "lows.a_night"])
def test_only_the_second_revision_takes_the_added_features(feature):
    assert moved_by(trained(1), feature) == 0 < moved_by(trained(2), feature)


def test_a_folder_of_format_1_is_of_the_first_revision():
    assert export.recipe_of(folder.read_folder(FORMAT_1)).night.revision == 1
