import matheson
import numpy as np
import papamichael
import pytest
import stanley_marshall

import steadfit as sf


def median_errors(noise, outliers):
    rates = stanley_marshall.rates(noise, outliers, 30)
    return dict(
        zip(
            stanley_marshall.METHODS,
            np.median(np.abs(np.array(rates) / 0.1 - 1), axis=1),
            strict=True,
        )
    )


def test_under_noise_alone_the_estimators_are_alike():
    assert max(median_errors(5, 0).values()) < 0.03


@pytest.mark.parametrize("outliers", [13.3, 33.3])
def test_outliers_spoil_least_squares_alone(outliers):
    errors = median_errors(0, outliers)
    assert errors.pop("ls") > 0.1
    assert max(errors.values()) < 1e-6


@pytest.mark.parametrize("seed", range(5))
def test_lad_finds_both_rates_under_full_scale_spikes(seed):
    result = sf.fit(*matheson.cosmic_rays(seed), method="lad")
    assert [result.params[name].value for name in ("k1", "k2")] == pytest.approx([8, 2], rel=0.02)


@pytest.mark.parametrize(
    ("main", "expected"),
    [
        (lambda: stanley_marshall.main(2), "0.1033 [0.1033]"),
        (matheson.main, "[8.0 ± 0.6]"),
        (papamichael.main, "24.61 [24.61]"),
    ],
)
def test_the_scripts_print_their_tables(main, expected, capsys):
    main()
    assert expected in capsys.readouterr().out
