import pytest

from glycostream_models.metrics.error_grids import ZONES, clarke_zones, parkes_zones


@pytest.mark.parametrize(
    ("zone", "pairs"),
    [
        ("A", [(100, 120), (100, 80), (40, 69), (65, 75), (400, 330)]),
        ("B", [(100, 121), (100, 79), (200, 100), (100, 210), (150, 30)]),
        ("C", [(100, 211), (170, 50), (280, 395)]),
        ("D", [(50, 100), (69, 179), (250, 150), (400, 71)]),
        ("E", [(50, 200), (200, 50)]),
    ],
)
def test_clarke(zone, pairs):
    assert {ZONES[place] for place in clarke_zones(*zip(*pairs, strict=True))} == {zone}


@pytest.mark.parametrize(
    ("zone", "pairs"),
    [
        ("A", [(30, 50), (140, 170), (170, 145), (50, 10), (600, 600), (500, 590)]),
        ("B", [(30, 51), (140, 171), (171, 145), (70, 110), (260, 130), (51, 10)]),
        ("C", [(70, 111), (261, 130), (50, 125), (121, 30), (250, 40)]),
        ("D", [(50, 126), (80, 216), (251, 40), (550, 149), (35, 155)]),
        ("E", [(35, 156), (10, 400), (45, 500)]),
    ],
)
def test_parkes_on_either_side_of_the_published_corners(zone, pairs):
    assert {ZONES[place] for place in parkes_zones(*zip(*pairs, strict=True))} == {zone}
