"""Global fits: what they make of each kind of noise, and how their cost grows with the curves."""

from batches import T, shared_rates
from measuring import count_asked, ms, on_all_cores, say, seconds, table, times
from shared_noise import DESIGNS, NOISES, figures

import steadfit as sf


def row(method):
    def fit(ys):
        batch = sf.fit_many("exp2", T, ys, share=["k1", "k2"], method=method)
        return batch.shared["k1"].ci, batch.stderr["A1"]

    few, many = (seconds([fit], [shared_rates(count)], 4)[0] for count in (40, 400))
    return f"`{method}`", ms(few), ms(many), times(many / few)


def cell(found):
    shares = (found.cover, found.good_dropped, found.doubtful)
    cover, dropped, doubtful = (f"{100 * share:.0f}" for share in shares)
    return f"{cover}, {found.error_ratio:.2f}, {dropped}, {doubtful}"


if __name__ == "__main__":
    table(("method", "40 curves", "400 curves", "growth"), map(row, ("ls", "auto")))
    count = count_asked(100)
    say(
        f"Each cell is of {count:,} trials: the percent of 95% intervals that cover the shared "
        "parameter; the 80th percentile of its error, over that of a fit told the noise and the "
        "blunders; the percent of trials that drop a good point; and of curves that are doubtful."
    )
    for blunders in (0, 2):
        cases = [
            (design, noise, blunders, count)
            for noise in NOISES
            for design in DESIGNS
            if DESIGNS[design].can_show(noise)
        ]
        found = dict(zip(cases, map(cell, on_all_cores(figures, cases)), strict=True))
        rows = ([n, *(found.get((d, n, blunders, count), "") for d in DESIGNS)] for n in NOISES)
        table((f"noise, with {blunders or 'no'} blunders", *DESIGNS), rows)
