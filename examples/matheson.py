"""Tables 1 to 3 of Matheson (1990), from simulated data and with no starts.

The paper does not give its time spans; here each is about five lifetimes of the slowest process.
"""

import numpy as np

import steadfit as sf

TWO_RATES = "A1*exp(-k1*t) + A2*exp(-k2*t)"


def first_order(seed):
    model = "A*exp(-k*t)"
    data = sf.simulate(
        model, set={"A": 1, "k": 6}, grid=(0, 1, 1000), noise="gauss:0.03", seed=seed
    )
    return model, data.x, data.y


def second_order(seed):
    model = "A/(1 + A*k*t)"
    data = sf.simulate(
        model, set={"A": 1, "k": 15}, grid=(0, 1, 1000), noise="laplace:0.01", seed=seed
    )
    return model, data.x, data.y


def cosmic_rays(seed):
    truth = {"A1": 0.5, "k1": 8, "A2": 0.3, "k2": 2}
    data = sf.simulate(
        TWO_RATES, set=truth, grid=(0, 2.5, 400), spikes=12 / 400, spike_size=1, seed=seed
    )
    # The paper's Poissonian noise: Gaussian, times the root of the signal.
    noise = 0.002 * np.sqrt(data.curve) * np.random.default_rng(seed).standard_normal(400)
    return TWO_RATES, data.x, data.y + noise


# For each parameter, what the paper prints for least absolute deviations and for least squares.
TABLES = {
    "1: Gaussian noise": (
        first_order,
        {"k": ("6.02 ± 0.03", "6.03 ± 0.04"), "A": ("1.002 ± 0.004", "1.003 ± 0.005")},
    ),
    "2: double-exponential noise": (
        second_order,
        {"k": ("15.03 ± 0.04", "15.03 ± 0.06"), "A": ("0.999 ± 0.003", "0.999 ± 0.04")},
    ),
    "3: twelve full-scale spikes": (
        cosmic_rays,
        {
            "k1": ("8.0 ± 0.6", "8 ± 3"),
            "k2": ("2.0 ± 0.16", "1.8 ± 0.8"),
            "A1": ("0.49 ± 0.03", "0.45 ± 0.18"),
            "A2": ("0.30 ± 0.04", "0.34 ± 0.19"),
        },
    ),
}


def main():
    for title, (make, printed) in TABLES.items():
        fits = [sf.fit(*make(0), method=method) for method in ("lad", "ls")]
        print(
            f"\nTable {title}. The residuals' shape is {fits[0].to_dict()['noise_shape']['shape']}."
        )
        print(f"{'':4}{'lad [paper]':<36}ls [paper]")
        for name, papers in printed.items():
            cells = (
                f"{fit.params[name]} [{paper}]" for fit, paper in zip(fits, papers, strict=True)
            )
            print(f"{name:<4}" + "".join(f"{cell:<36}" for cell in cells))


if __name__ == "__main__":
    main()
