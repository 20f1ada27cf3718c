"""How often 95% intervals hold the true value, and how often `compare` finds the true model."""

import sys

import numpy as np
import simulated as sim

import steadfit as sf

METHODS = ("auto", "ls", "lad", "tukey", "mm")
KINDS = ("profile", "wald", "bootstrap")
CASES = {
    "clean decay": ({}, sim.decay),
    "20% spikes": ({}, sim.decay, 90, 0.02, 0.2),
    "double-exponential noise": ({}, sim.double_exponential_noise),
    "Km from 8 points": ({}, sim.eight_rates),
    "counts, 1000 on 2, poisson": ({"weights": "poisson"}, sim.counts, 1000, 2),
    "counts, 10 on 0.1, poisson": ({"weights": "poisson"}, sim.counts, 10, 0.1),
    "noise 5%, relative": ({"weights": "relative"}, sim.relative_noise),
    "noise 5%, power": ({"weights": "power"}, sim.relative_noise),
}


def covers(trial, **options):
    low, high = sf.fit(trial.model, trial.x, trial.y, **options).params[trial.name].ci
    return low <= trial.truth <= high


def coverage(count, kinds):
    print(f"Percent of {count} trials in which the interval holds the truth.")
    print(f"The bootstrap, at 2,000 refits for each interval, has {count // 5} trials.\n")
    print(f"| case | interval | {' | '.join(METHODS)} |\n|{' --- |' * (len(METHODS) + 2)}")
    for name, (options, make, *arguments) in CASES.items():
        for kind in kinds:
            trials = list(
                sim.trials(make, count // 5 if kind == "bootstrap" else count, *arguments)
            )
            shares = [
                np.mean([covers(t, method=m, ci=kind, **options) for t in trials]) for m in METHODS
            ]
            print(
                f"| {name} | {kind} | {' | '.join(f'{100 * s:.1f}' for s in shares)} |", flush=True
            )


def median_coverage(count, kinds):
    print("\n`median`, for Km from 8 points:")
    for kind in kinds:
        trials = sim.trials(sim.eight_rates, count // 5 if kind == "bootstrap" else count)
        print(
            f"  {kind}: {100 * np.mean([covers(t, method='median', ci=kind) for t in trials]):.1f}"
        )


def model_choice(count):
    print(f"\nPercent of {count} trials in which `compare` finds the number of exponentials.\n")
    print("| spikes | one | two | three |\n| --- | --- | --- | --- |")
    for spikes in (0, 8):
        shares = [
            np.mean(
                [
                    sf.compare(["exp1", "exp2", "exp3"], trial.x, trial.y).best == trial.model
                    for trial in sim.trials(sim.exponentials, count, terms, spikes)
                ]
            )
            for terms in (1, 2, 3)
        ]
        print(f"| {spikes} | {' | '.join(f'{100 * s:.1f}' for s in shares)} |", flush=True)


if __name__ == "__main__":
    trials = int(sys.argv[1]) if len(sys.argv) > 1 else 500
    coverage(trials, sys.argv[2:] or KINDS)
    median_coverage(trials, sys.argv[2:] or KINDS)
    model_choice(trials)
