"""Tables 1 to 3 of Papamichael, Evmiridis & Potosis (2000).

The paper prints no data, so those of Table 3 are simulated from its "ordinary" values.
"""

import steadfit as sf
from steadfit.fitting.inference.regions import sign_probabilities

PRINTED_SIGNS = (0.1, 1.0, 4.4, 11.7, 20.5, 24.6, 20.5, 11.7, 4.4, 1.0, 0.1)
PRINTED_RUNS = (0.19, 1.76, 7.03, 16.41, 24.61, 24.61, 16.41, 7.03, 1.76, 0.19)
# Each equation's formula and range of x, then the printed values: ordinary, and by medians.
EQUATIONS = {
    "i": ("a*x^2/(b*x + c*sqrt(x) + 1)", (0.1, 5), (100.78, 0.76, -1.53), (106.32, 0.80, -1.58)),
    "ii": ("x*(1 - x)/(a + b*x + c*x^2)", (0.05, 0.95), (0.08, 1.30, -0.60), (0.07, 1.31, -0.81)),
    "iii": (
        "(a*x + b*x^3)/(1 + c*x + d*x^5)",
        (0.05, 3),
        (53.15, 0.68, 4.71, 9.43),
        (53.07, 0.75, 4.70, 9.44),
    ),
    "iv": (
        "(a + b*x^2)/(1 + c*x + d*x^2 + e*x^3)",
        (0.2, 10),
        (39.00, 11.41, -0.16, 0.58, 0.19),
        (38.99, 11.47, -0.16, 0.58, 0.19),
    ),
    "v": ("x*(1 - x)/(a*x + b*x^2)", (0.05, 0.95), (0.12, 0.96), (0.13, 0.90)),
}


def simulated(name, noise="relative:0.002", seed=0):
    formula, span, ordinary, _ = EQUATIONS[name]
    return sf.simulate(
        formula,
        set=dict(zip("abcde", ordinary, strict=False)),
        grid=(*span, 14),
        noise=noise,
        seed=seed,
    )


def main():
    print("Table 1: percent chance of each number of plus signs among 10 residuals [paper]")
    for count, (chance, printed) in enumerate(
        zip(sign_probabilities(10), PRINTED_SIGNS, strict=True)
    ):
        print(f"{count:3} {100 * chance:6.1f} [{printed}]")
    print("\nTable 2: percent chance of each number of runs [paper]")
    for count, (chance, printed) in enumerate(
        zip(sign_probabilities(9), PRINTED_RUNS, strict=True), 1
    ):
        print(f"{count:3} {100 * chance:6.2f} [{printed}]")
    print("\nTable 3: by medians [paper], and by least squares [paper]")
    for name, (formula, _, ordinary, by_medians) in EQUATIONS.items():
        data = simulated(name)
        median, squares = (sf.fit(formula, data.x, data.y, method=m) for m in ("median", "ls"))
        print(f"({name}) y = {formula}. {median.reason}")
        for key, first, second in zip("abcde", by_medians, ordinary, strict=False):
            print(
                f"  {key} {median.params[key].value:8.2f} {f'[{first}]':<9} "
                f"{squares.params[key].value:8.2f} [{second}]"
            )


if __name__ == "__main__":
    main()
