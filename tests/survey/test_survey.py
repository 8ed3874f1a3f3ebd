"""None is wrong without a warning, and at least 99% are right."""

import pytest

from tests.survey.compare import compare
from tests.survey.families import FAMILIES
from tests.survey.problems import problems

SMALL = [(family, family.sizes[0]) for family in FAMILIES]
ALL = [(family, size) for family in FAMILIES for size in family.sizes]


def survey(cases, **options):
    results = [
        (problem.family.name, size, problem.offset, compare(problem, **options))
        for family, size in cases
        for problem in problems(family, size)
    ]
    wrong = [result for result in results if result[-1].verdict == "WRONG"]
    warned = [result for result in results if result[-1].verdict == "warned"]
    assert not wrong, "\n".join(map(str, wrong))
    assert len(warned) <= 0.01 * len(results), "\n".join(map(str, warned))


def test_every_family_at_a_small_size():
    survey(SMALL)


def test_two_passes_at_a_small_size():
    survey(SMALL[::3], schedule="two-pass")


@pytest.mark.slow
def test_the_whole_survey():
    survey(ALL)


@pytest.mark.slow
def test_two_passes_up_to_a_middling_size():
    survey([(family, size) for family, size in ALL if size <= 5000], schedule="two-pass")
