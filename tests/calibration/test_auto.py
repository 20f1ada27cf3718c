"""`--preprocess auto`, against choosing anew by hand."""

from pathlib import Path

import numpy as np
import pytest

import steadfit as sf

SAVED = Path(__file__).parents[1] / "saved"


def scattered(n, seed=0):
    """Spectra with a gain of their own, the amount of one band, and that gain."""
    rng = np.random.default_rng(seed)
    bands = np.exp(-(((np.arange(30) - np.array([[7], [15], [23]])) / 3) ** 2))
    amount, gain = rng.normal(1, 0.1, n), rng.uniform(0.4, 2.5, n)
    x = gain[:, None] * (np.outer(amount, bands[0]) + 3 * bands[1] + 2 * bands[2])
    return x + 0.002 * rng.standard_normal(x.shape), amount, gain


@pytest.mark.parametrize("options", [{"max_components": 3}, {"components": 2}])
def test_the_nested_error_pays_for_the_choice(options):
    rng = np.random.default_rng(0)
    x, y = rng.standard_normal((10, 16)), rng.standard_normal(10)
    again = [sf.pls(x, y, preprocess="auto", exclude=[i], **options) for i in range(10)]
    errors = [y[i] - one.predict(x[i])[0] for i, one in enumerate(again)]
    assert len({tuple(one.preprocess) for one in again}) > 1
    result = sf.pls(x, y, preprocess="auto", **options)
    assert result.nested_rmse == pytest.approx(np.sqrt(np.mean(np.square(errors))))


def test_each_response_gets_its_own_and_keeps_it(tmp_path):
    (x, *ys), new = scattered(24), scattered(5, 1)[0]
    result = sf.pls(x, np.transpose(ys), preprocess="auto", max_components=3)
    assert ["snv" in one.preprocess for one in result] == [True, False]
    named = [
        sf.pls(x, y, preprocess=one.preprocess, max_components=3).predict(new)
        for y, one in zip(ys, result, strict=True)
    ]
    result.save(tmp_path / "m.json")
    assert sf.load(tmp_path / "m.json").predict(new) == pytest.approx(np.transpose(named))
    assert "with the preprocessing and the components chosen anew" in repr(result)


def test_classes():
    x, amount, _ = scattered(24)
    result = sf.pls(x, np.where(amount > 1, "high", "low"), preprocess="auto", components=1)
    assert "snv" in result.preprocess and result.balanced_accuracy > 0.8


def test_only_what_the_spectra_allow_is_tried():
    x, y, _ = scattered(12)
    x[0] = 1.0
    tried = sf.pls(x[:, :9], y, preprocess="auto").to_dict()["preprocess_tried"]
    assert [own["preprocess"] for own in tried] == [[], ["savgol:7,2,1"]]
    with pytest.raises(sf.InputError, match="Give it alone"):
        sf.pls(x, y, preprocess=["snv", "auto"])


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_model_predicts_the_same_when_saved_again(version):
    model, new = sf.load(SAVED / f"calibration-version-{version}.json"), [[1, 3, 2, 5, 4, 7]]
    again = sf.CalibrationModel.restored(model.state() | {"format_version": 2})
    assert np.array(again.interval(new)) == pytest.approx(np.array(model.interval(new)))
