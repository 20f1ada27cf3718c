"""How often `--test` rejects a true hypothesis."""

from answers import DECAYS, KINDS, false_alarms, rejections
from measuring import count_asked, on_all_cores, percent, say, table

if __name__ == "__main__":
    count = count_asked(500)
    say(f"Percent of {count:,} trials with p below 0.05, give or take {22 / count**0.5:.1f}.")
    shares = on_all_cores(rejections, [(name, count) for name in DECAYS])
    table(("case", "rejected"), zip(DECAYS, map(percent, shares), strict=True))
    say("By the default fit, under each kind of noise:")
    cases = [
        (noises, count, hypothesis)
        for kind in KINDS
        for noises, hypothesis in (((kind,) * 2, "k1"), ((kind, "even"), "k1"), ((kind,), "k1=0.1"))
    ]
    shares = list(map(percent, on_all_cores(false_alarms, cases)))
    rows = ((kind, *shares[3 * i : 3 * i + 3]) for i, kind in enumerate(KINDS))
    table(("noise", "in both curves", "beside even noise", "against a value"), rows)
