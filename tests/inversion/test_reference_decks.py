"""The original program's output, within the tolerances that come with it."""

import json

import numpy as np
import pytest
from support import INVERT, needs_shared

pytestmark = needs_shared
DECKS = sorted((INVERT / "decks").glob("*.in")) or [INVERT / "absent"]


def same_figures(ours, theirs):
    assert ours["alpha"] == pytest.approx(theirs["alpha"], rel=1e-4)
    assert ours["variance"] == pytest.approx(theirs["variance"], rel=5e-4)
    assert ours["dof"] == pytest.approx(theirs["dof"], abs=1e-3)
    assert ours["prob1"] == pytest.approx(theirs["prob1"], abs=2e-4)


@pytest.mark.parametrize("deck", DECKS, ids=lambda path: path.stem)
def test_deck_matches_the_original(deck, run_json):
    (ours,) = run_json("contin", deck)["datasets"]
    theirs = json.loads(deck.with_suffix(".json").read_text())
    for step, known in zip(ours["scan"], theirs["scan"], strict=True):
        same_figures(step, known)
    ours, theirs = ours["chosen"], theirs["chosen"]
    same_figures(ours, theirs)
    assert ours["grid"] == pytest.approx(theirs["grid"], rel=1e-4)
    assert ours["linear"] == pytest.approx(theirs["linear"], rel=1e-3)
    for key in ("solution", "stderr"):
        assert ours[key] == pytest.approx(theirs[key], abs=5e-4 * np.abs(theirs[key]).max())
    total = sum(abs(peak["moments"]["0"]) for peak in theirs["peaks"])
    for peak, known in zip(ours["peaks"], theirs["peaks"], strict=True):
        if abs(known["moments"]["0"]) > 0.05 * total:
            assert peak["moments"] == pytest.approx(known["moments"], rel=1e-3)


def test_residual_tests_of_the_distributed_deck(run_json):
    (found,) = run_json("contin", INVERT / "decks" / "standard_test_1.in")["datasets"]
    tests = found["chosen"]["residual_tests"]
    assert tests["runs_p"] == pytest.approx(0.371, abs=1e-3)
    known = [0.7437, 0.9598, 0.1134, 0.1579, 0.7897]
    assert tests["autocorrelation_p"] == pytest.approx(known, abs=1e-3)
