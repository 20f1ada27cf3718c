"""A program that follows the released user docs keeps working."""

import pytest
from reference import reference
from survey import REFERENCE, recorded, survey


@pytest.fixture(scope="module")
def surface(tmp_path_factory):
    return survey(tmp_path_factory.mktemp("surface"))


def test_nothing_public_has_gone(surface):
    assert sorted(recorded() - surface) == [], "A break needs its upgrade step in CHANGELOG.md."


def test_all_that_is_public_is_on_record(surface):
    assert sorted(surface - recorded()) == [], "If it is meant, run tests/surface/survey.py."


def test_the_reference_is_up_to_date(surface):
    assert REFERENCE.read_text(encoding="utf-8") == reference(surface), "Run survey.py."
