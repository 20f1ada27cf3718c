"""Classes: against scikit-learn, and simulations with known truth."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from sklearn.cross_decomposition import PLSRegression
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import balanced_accuracy_score, confusion_matrix
from sklearn.model_selection import LeaveOneOut, cross_val_predict
from sklearn.utils.estimator_checks import parametrize_with_checks
from support import codes

import steadfit as sf


def labels(*sizes):
    return np.repeat(list("abcdef")[: len(sizes)], sizes)


def samples(y, m, shift, seed=0):
    """Each class is shifted in five columns of its own."""
    places = np.searchsorted(list("abcdef"), y)
    noise = np.random.default_rng(seed).standard_normal((len(y), m))
    return noise + shift * (np.arange(m) // 5 == places[:, None])


@settings(max_examples=4)
@given(st.integers(0, 10**6), st.sampled_from([8, 40]))
def test_the_regression_is_scikit_learns_pls2(seed, m):
    y = labels(4, 6, 8)
    x, ones = samples(y, m, 2, seed), (y[:, None] == np.unique(y)).astype(float)
    result = sf.pls(x, y, components=3, scale=True, cv_groups="none")
    peer = PLSRegression(3, tol=1e-26, max_iter=10**5)
    known = cross_val_predict(peer, x, ones, cv=LeaveOneOut())
    assert result.cv_predictions[:, 2] == pytest.approx(known, abs=1e-6)
    assert result.coefficients == pytest.approx(peer.fit(x, ones).coef_.T, abs=1e-6)
    assert x @ result.coefficients + result.intercept == pytest.approx(peer.predict(x), abs=1e-6)
    assert np.abs(result.scores) == pytest.approx(np.abs(peer.x_scores_), abs=1e-6)
    explained = (peer.x_scores_**2).sum(axis=0) * (peer.y_loadings_**2).sum(axis=0)
    vip = np.sqrt(m * peer.x_weights_**2 @ explained / explained.sum())
    assert result.vip == pytest.approx(vip, abs=1e-6)


def test_at_full_rank_it_is_nearly_fishers_discriminant():
    y, new_y = labels(200, 60, 100), labels(300, 300, 300)
    x, new = samples(y, 12, 0.8), samples(new_y, 12, 0.8, 1)
    peer = LinearDiscriminantAnalysis(priors=[1 / 3] * 3).fit(x, y)
    result = sf.pls(x, y, method="ls")
    assert np.mean(result.predict(new) == peer.predict(new)) > 0.95
    assert np.abs(result.probabilities(new) - peer.predict_proba(new)).mean() < 0.03


def test_the_confusion_is_that_of_choosing_anew():
    y = labels(7, 7)
    x = samples(y, 20, 0.9, 1)
    again = [sf.pls(x, y, exclude=[i], cv_groups="none").predict(x[i])[0] for i in range(14)]
    entry = sf.pls(x, y, cv_groups="none").to_dict()
    assert [sample["predicted"] for sample in entry["samples"]] == again != y.tolist()
    assert entry["confusion"] == confusion_matrix(y, again).tolist()
    assert entry["balanced_accuracy"] == pytest.approx(balanced_accuracy_score(y, again))


def test_noise_is_not_a_model():
    y = labels(30, 30)
    results = [sf.pls(samples(y, 1000, 0, seed), y, max_components=3) for seed in range(20)]
    assert sum("no-prediction" not in codes(result) for result in results) <= 1
    assert np.mean([result.balanced_accuracy for result in results]) < 0.55


def test_classes_with_the_same_mean_are_not_read_backward():
    """Left out, each sample is predicted as the other class. That is no skill."""
    y = labels(30, 30)
    x = samples(y, 3, 0).reshape(2, 30, 3)
    x = (x - x.mean(axis=1, keepdims=True)).reshape(60, 3) + 1e-3 * (y == "a")[:, None]
    assert sf.pls(x, y).balanced_accuracy <= 0.5


def test_a_small_class_is_found_as_often_as_a_large_one():
    y, new_y, right = labels(50, 10), labels(100, 100), []
    for seed in range(8):
        result = sf.pls(samples(y, 500, 1.5, seed), y)
        right.append(result.predict(samples(new_y, 500, 1.5, 100 + seed)) == new_y)
    large, small = np.mean(right, axis=0).reshape(2, -1).mean(axis=1)
    assert min(large, small) > 0.8 and abs(large - small) < 0.1


def test_a_class_between_two_others_is_not_masked():
    y, level = labels(15, 15, 15), np.repeat([0, 1, 2], 15)
    assert sf.pls(samples(y, 60, 0) + level[:, None], y).balanced_accuracy > 0.95


@pytest.mark.parametrize("shift", [10, 1e4])
def test_tight_classes_are_no_replicates_and_strangers_are_flagged(shift):
    y, new_y = labels(10, 10, 10), labels(50, 50, 50)
    result, new = sf.pls(samples(y, 40, shift), y), samples(new_y, 40, shift, 1)
    assert (result.status, "replicates-grouped" in codes(result)) == ("ok", False)
    assert (result.predict(new) == new_y).all() and result.outside(new).mean() < 0.06
    other_class, mixtures = samples(np.array(["e"] * 20), 40, shift), (new[:50] + new[50:100]) / 2
    assert result.outside(other_class).all() and result.outside(mixtures).all()


@pytest.mark.parametrize(
    ("readings", "m", "baseline", "is_shuffled"),
    [(2, 2000, 0, True), (6, 400, 5, True), (3, 40, 0, False)],
)
def test_unannounced_replicates_do_not_fool_it(readings, m, baseline, is_shuffled):
    rng, groups = np.random.default_rng(0), np.arange(60) // readings
    x = 1.3 * rng.standard_normal((60, m))[groups] + rng.standard_normal((60, m))
    x += baseline * rng.standard_normal((60, 2)) @ rng.standard_normal((2, m))
    order = rng.permutation(60) if is_shuffled else np.arange(60)
    x, y = x[order], labels(30, 30)[order]
    assert "no-prediction" not in codes(sf.pls(x, y, cv_groups="none"))
    assert {"no-prediction", "replicates-grouped"} <= set(codes(sf.pls(x, y)))


def test_pairs_before_and_after_are_scrambled_within():
    y, subjects = labels(12, 12), np.arange(24) % 12
    x = samples(y, 10, 3) + samples(y, 10, 0, 1)[subjects]
    assert sf.pls(x, y, cv_groups=subjects).scrambling_p == 0.005


@pytest.mark.parametrize(
    "options", [{"method": "pcr"}, {"cv": 2}, {"cv": "leave:2"}, {"cv": 3, "scale": True}]
)
def test_other_methods_and_folds(options):
    y = labels(14, 6, 4)
    assert sf.pls(samples(y, 20, 5), y, max_components=3, **options).balanced_accuracy == 1


def test_distances_the_unit_and_pickling_change_nothing():
    y = labels(8, 9, 7)
    x = samples(y, 30, 1.2)
    known = sf.pls(x, y).probabilities(x + 0.1)
    assert sf.pls(y=y, distances=cdist(x, x)).probabilities(cdist(x + 0.1, x)) == pytest.approx(
        known
    )
    scaled = pickle.loads(pickle.dumps(sf.pls(1e-90 * x, y)))
    assert scaled.probabilities(1e-90 * (x + 0.1)) == pytest.approx(known)


def test_what_goes_wrong_is_named():
    y = labels(15, 15, 15, 4)
    x = samples(np.where(y == "c", "b", y), 30, 4)
    y[20] = "a"
    said = {warning.code: warning.message for warning in sf.pls(x, y).warnings}
    assert "Plainly like another class: row 20" in said["unusual-samples"]
    assert "'a'" not in said["classes-confused"] and "'d'" in said["small-classes"]
    y = labels(20, 20)
    x, train = samples(y, 30, 4), np.arange(40) % 4 > 0
    x[~train] = x[~train][::-1]
    result = sf.pls(x, y, train=train)
    assert (result.test["balanced_accuracy"], "test-worse" in codes(result)) == (0, True)


@parametrize_with_checks([sf.PLSClassifier()])
@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_the_classifier_is_the_same_model():
    y = labels(8, 12, 6)
    x = samples(y, 30, 1)
    known = sf.pls(x, y, components=3).probabilities(x)
    assert sf.PLSClassifier(3).fit(x, y).predict_proba(x) == pytest.approx(known)
