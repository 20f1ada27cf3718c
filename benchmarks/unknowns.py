"""How often unknowns, prediction bands and bootstrap intervals hold the truth."""

from answers import KINDS, STANDARDS, bootstrap_coverage, coverage, new_readings
from elisa import ASSAYS, HEADER, outcomes
from measuring import count_asked, on_all_cores, percent, say, table

if __name__ == "__main__":
    count = count_asked(400)
    say(f"Percent of the 95% intervals that cover, on {count} curves with 4 unknowns each.")
    shares = on_all_cores(coverage, [(name, count) for name in STANDARDS])
    table(("case", "cover"), zip(STANDARDS, map(percent, shares), strict=True))
    say("By the default fit, under each kind of noise. The bootstrap is of a decay's rate.")
    cases = [(kind, count) for kind in KINDS]
    found = (on_all_cores(function, cases) for function in (new_readings, bootstrap_coverage))
    rows = ((k, *map(percent, (*a, b))) for k, a, b in zip(KINDS, *found, strict=True))
    table(("noise", "prediction band", "unknown in triplicate", "bootstrap"), rows)
    say(f"Percent of 12 sera at three dilutions, on {count // 4} ELISA plates, with `--standards`.")
    found = on_all_cores(outcomes, [(name, count // 4) for name in ASSAYS])
    table(HEADER, ((k, *map(percent, own)) for k, own in zip(ASSAYS, found, strict=True)))
