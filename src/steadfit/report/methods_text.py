"""A methods paragraph to paste into a paper, with the papers to cite."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from steadfit.core.errors import counted, listing
from steadfit.core.version import VERSION
from steadfit.models.gaussian import chirp_degree
from steadfit.noise.noise import Noise
from steadfit.report import noise_text
from steadfit.report.inversion_summary import FORM_FACTORS, is_lowered
from steadfit.report.layout import Line
from steadfit.report.phrases import extent

_PROGRAM = f"steadfit {VERSION}"
_PAPERS = {
    "Beaton and Tukey, 1974": "A. E. Beaton and J. W. Tukey, Technometrics 16 (1974) 147.",
    "Bell and McCaffrey, 2002": "R. M. Bell and D. F. McCaffrey, Survey Methodology 28 (2002) 169.",
    "Bush and Nachbar, 1993": "B. L. Bush and R. B. Nachbar, J. Comput.-Aided Mol. Des. 7 (1993) "
    "587.",
    "Cramer et al., 1988": "R. D. Cramer, D. E. Patterson and J. D. Bunce, J. Am. Chem. Soc. 110 "
    "(1988) 5959.",
    "Efron, 1979": "B. Efron, Ann. Stat. 7 (1979) 1.",
    "Eisenthal and Cornish-Bowden, 1974": "R. Eisenthal and A. Cornish-Bowden, Biochem. J. 139 "
    "(1974) 715.",
    "Klebe et al., 1994": "G. Klebe, U. Abraham and T. Mietzner, J. Med. Chem. 37 (1994), "
    "doi:10.1021/jm00050a010.",
    "Lindstrom and Bates, 1990": "M. J. Lindstrom and D. M. Bates, Biometrics 46 (1990) 673.",
    "Marquardt, 1963": "D. W. Marquardt, J. Soc. Ind. Appl. Math. 11 (1963) 431.",
    "Matheson, 1989": "I. B. C. Matheson, Comput. Chem. 13 (1989) 385.",
    "Papamichael et al., 2000": "E. M. Papamichael, N. P. Evmiridis and C. Potosis, Non-parametric "
    "Fitting of Nonlinear Equations to Experimental Data without Use of Initial Guessing: A Basic "
    "Computer Program (2000).",
    "Provencher, 1982": "S. W. Provencher, Comput. Phys. Commun. 27 (1982) 213.",
    "Provencher and Glöckner, 1981": "S. W. Provencher and J. Glöckner, Biochemistry 20 (1981) 33.",
    "Schwarz, 1978": "G. Schwarz, Ann. Stat. 6 (1978) 461.",
    "Venzon and Moolgavkar, 1988": "D. J. Venzon and S. H. Moolgavkar, Appl. Stat. 37 (1988) 87.",
    "Yohai, 1987": "V. J. Yohai, Ann. Stat. 15 (1987) 642.",
}
_ESTIMATORS = {
    "ls": "least squares (Marquardt, 1963)",
    "lad": "least absolute deviations (Matheson, 1989)",
    "tukey": "Tukey's biweight (Beaton and Tukey, 1974)",
    "mm": "a robust biweight estimator with a high-breakdown start (Yohai, 1987)",
    "median": "the median of exact solutions through subsets (Eisenthal and "
    "Cornish-Bowden, 1974; Papamichael et al., 2000)",
}
_INTERVALS = {
    "profile": "profile intervals (Venzon and Moolgavkar, 1988)",
    "wald": "Wald intervals",
    "rank": "rank intervals",
    "repeats": "t intervals with the repeat as the unit (Bell and McCaffrey, 2002)",
    "bootstrap": "bootstrap intervals (Efron, 1979)",
    "signs": "intervals from the residuals' signs",
    "runs": "intervals from the runs of the residuals' signs",
}
_ALPHAS = {
    "prob1": "chosen so that Provencher's F test gave a probability of 0.5",
    "gcv": "chosen by generalized cross-validation",
    "evidence": "chosen by the Bayesian evidence",
    "lcurve": "taken from the corner of the L-curve",
    "references": "chosen by leaving out each reference in turn",
}
_KERNELS = {
    "laplace": "a sum of exponential decays",
    "lifetime": "a sum of exponential decays",
    "t2": "transverse relaxation",
    "t1": "longitudinal relaxation",
    "dls": "a dynamic light scattering correlation function",
    "saxs": "small-angle scattering",
    "fourier-bessel": "a Fourier-Bessel transform",
    "drt": "a distribution of relaxation times, with a series resistance and inductance,",
    "matrix": "a given linear transform",
}
_FIELDS = {
    "comfa": "CoMFA fields (Cramer et al., 1988)",
    "comsia": "CoMSIA fields (Klebe et al., 1994)",
    "grid-free": "overlap integrals of molecular fields",
    "distances": "distances between the samples",
    "similarities": "similarities between the samples",
}
_REGRESSIONS = {"pls": "partial least squares", "pcr": "principal component regression"}


def with_papers(sentences: Sequence[str]) -> list[Line]:
    text = " ".join(filter(None, dict.fromkeys(sentences)))
    return [Line(text), *(Line(paper, "faint") for key, paper in _PAPERS.items() if key in text)]


class FitFacts(NamedTuple):
    formula: str
    predictors: Mapping[str, str]  # the column behind each name
    curves: int
    points: int
    outliers: int
    method: str  # as asked for
    estimator: str  # behind the values
    noise: Noise  # as it was found for the first curve
    found: Sequence[Mapping[str, Any]]  # its entry, and those of the other curves that are at hand
    ci: str
    level: float
    fixed: Mapping[str, float]
    shared: Sequence[str]
    choices: Mapping[str, Any]  # the options range, where, exclude and irf, and maybe blank, window
    remarks: Sequence[str] = ()  # further sentences


def _how(facts: FitFacts, is_one: bool) -> str:
    method, first = facts.estimator, facts.found[0]
    if method != "ls" and (method != "mm" or facts.noise.family.is_quadratic):
        return _ESTIMATORS[method]
    if not is_one and first["learned"]:
        return "maximum likelihood, which for normal noise is least squares (Marquardt, 1963)"
    name = noise_text.estimator_of(first, facts.noise)
    return f"maximizing the {name}" if "likelihood" in name else f"{name} (Marquardt, 1963)"


def _outliers(facts: FitFacts) -> str:
    one = facts.outliers == 1
    text = f"{counted(facts.outliers, 'point')} of {facts.points} "
    text += "was an outlier" if one else "were outliers"
    if facts.estimator != "ls":
        return f"{text}."
    return f"{text}, found from a high-breakdown start (Yohai, 1987) and left out of the fit."


def _repeats(entry: Mapping[str, Any] | None, curves: int) -> str:
    if not entry:
        return ""
    text = (
        f"Each '{entry['repeat']}' was taken as an independent repeat, in a nonlinear "
        "mixed-effects model (Lindstrom and Bates, 1990) with variances by restricted likelihood."
    )
    scales = (f"log {name}" if name in entry["log_normal"] else name for name in entry["between"])
    varying = listing(scales, 50) or "no parameter"
    return text if curves > 1 else f"{text} The data supported a random effect on {varying}."


def fit_sentences(facts: FitFacts) -> list[str]:
    choices, is_auto, method = facts.choices, facts.method == "auto", facts.estimator
    is_one = facts.curves == 1 or bool(facts.shared)  # noise, for all points
    how = _how(facts, is_one)
    data = counted(facts.points, "point")
    if facts.curves > 1:
        data += f" in {facts.curves} curves"
    named = listing(f"{n} is {column}" for n, column in facts.predictors.items() if n != column)
    ends = zip(("from", "up to"), choices["range"] or (), strict=False)
    span = " ".join(f"{word} {end:g}" for word, end in ends if math.isfinite(end))
    held = listing((f"{name} at {value:g}" for name, value in facts.fixed.items()), 50)
    kinds = ["row" if isinstance(item, int) else "point" for item in choices["exclude"] or ()]
    left_out = listing(counted(kinds.count(kind), kind) for kind in dict.fromkeys(kinds))
    window = choices.get("window")  # which sets the weights itself
    ci = "rank" if (method, facts.ci) == ("median", "profile") else facts.ci
    ci = "repeats" if choices.get("repeats") else ci
    model = f"{facts.formula} (where {named})" if named else facts.formula
    if (degree := chirp_degree(choices["irf"])) is not None:
        chirp = f", whose time zero was a polynomial of degree {degree} in each curve's label"
        model += f", convolved with a Gaussian response{chirp if degree else ''},"
    elif choices["irf"] is not None:
        model += ", convolved with the measured instrument response,"
    noise = noise_text.noise_methods(facts.noise, facts.found, is_one)
    if facts.shared and not facts.noise.is_pooled:
        noise.append("Each curve was weighted by the size of its own noise.")
    return [
        f"The model {model} was fitted to {data} with {_PROGRAM}, by {how}.",
        _repeats(choices.get("repeats"), facts.curves),
        "The blank wells were subtracted first." if choices.get("blank") else "",
        f"The rate was taken from the {window} straight part of each trace, without any "
        "bubbles, and corrected where the trace slowed down."
        if window
        else " ".join(noise),
        f"Only x {span} was used." if span else "",
        f"The analyst left out {left_out}." if left_out else "",
        *(
            f"Only rows with {column} equal to {' or '.join(values)} were used."
            for column, values in (choices["where"] or {}).items()
        ),
        f"The fit held {held}." if held else "",
        f"All curves shared {listing(facts.shared, 50)}." if facts.shared else "",
        _outliers(facts) if facts.outliers else "",
        "A test for outliers found none." if is_auto and not (facts.outliers or window) else "",
        f"Uncertainties are standard errors and {100 * facts.level:.4g}% {_INTERVALS[ci]}.",
        *facts.remarks,
    ]


def answer_sentences(tested: Sequence[str], has_unknowns: bool) -> list[str]:
    sentences = []
    if names := listing(dict.fromkeys(tested)):
        sentences.append(f"Differences in {names} were assessed by the F test.")
    if has_unknowns:
        sentences.append(
            "Unknowns were read off the fitted curve, with intervals that allow for its error and "
            "for the noise of their readings."
        )
    return sentences


def comparison_sentences(entry: Mapping[str, Any]) -> list[str]:
    models = listing((model["model"] for model in entry["models"]), 50)
    if "curves" in entry:
        return [
            f"The models {models} were compared on the same {counted(entry['n'], 'point')} of "
            f"{counted(entry['curves'], 'curve')}, outliers aside, with each step to a fuller "
            "model penalized by what one F test of all its added parameters demands."
        ]
    return [
        f"The models {models} were compared on the same {counted(entry['n'], 'point')}, outliers "
        "aside, by the Bayesian information criterion (Schwarz, 1978), with each parameter's "
        "penalty raised to what an F test at the 5% level or below demands."
    ]


def _inversion_noise(every: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    laws = Counter(found["law"] for found in every if "law" in found["learned"])
    if laws:
        yield f"By the residuals' likelihood, the noise was {noise_text.tally_of(laws)}."
    if count := sum(found["correlation"] != "none" for found in every):
        yield (
            f"The correlated noise of {counted(count, 'curve')} was allowed for by generalized "
            "least squares."
        )


def _inversion_channels(summaries: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    if any("kramers_kronig_p" in found for found in summaries):
        yield (
            "Real and imaginary parts were fitted together, and checked by Boukamp's linear "
            "Kramers-Kronig test."
        )
    for found in (found for found in summaries if "curves" in found):
        yield (
            f"One distribution was fitted to {len(found['curves'])} measurements, each with its "
            "own amplitude and noise."
        )
        if "form_factor" in found:
            yield f"The angles had {FORM_FACTORS[found['form_factor']]}."


def _how_inverted(entries: Sequence[Mapping[str, Any]], count: int) -> list[str]:
    def each(values: Any) -> str:
        return listing(dict.fromkeys(map(str, values))).replace(" and ", " or ")

    subject = "The curve was" if count == 1 else f"The {count} curves were"
    kinds = (_KERNELS.get(e["kernel"], f"the kernel {e['kernel']}") for e in entries)
    penalties = (
        "departures from a prior" if e["order"] is None else f"differences of order {e['order']}"
        for e in entries
    )
    how = (
        f"inverted as {each(kinds)} with {_PROGRAM}, by the CONTIN method (Provencher, 1982), on a "
        f"grid of {extent([len(e['grid']) for e in entries])} points with a penalty on "
        f"{each(penalties)}"
    )
    if all(entry["kernel"] == "cd" for entry in entries):
        how = (
            f"fitted with {_PROGRAM} as a regularized sum of the spectra of "
            f"{len(entries[0]['grid'])} reference proteins (Provencher and Glöckner, 1981)"
        )
    return [
        f"{subject} {how}.",
        "The strength of the regularization was "
        f"{each(_ALPHAS.get(e['alpha_rule'], 'set by the analyst') for e in entries)}.",
    ]


def series_sentences(entry: Mapping[str, Any], count: int, outliers: int) -> list[str]:
    return [
        *_how_inverted([entry], count),
        "The noise of each curve was learned from its residuals."
        if entry["method"] == "auto"
        else "",
        f"A robust fit set aside {counted(outliers, 'point')}." if outliers else "",
    ]


def inversion_sentences(entries: Sequence[Mapping[str, Any]]) -> list[str]:
    outliers = sum(len(entry["outliers"]) for entry in entries)
    return [
        *_how_inverted(entries, len(entries)),
        "Where a correlator's noise would have excused a visible misfit, it was lowered."
        if any(map(is_lowered, entries))
        else "",
        *_inversion_channels([entry["summary"] for entry in entries]),
        *_inversion_noise([entry["noise"] for entry in entries]),
        f"A robust fit set aside {counted(outliers, 'point')}." if outliers else "",
        "The 95% intervals of the peaks span those of this solution and of less regularized ones."
        if any(entry["peaks"] for entry in entries)
        else "",
    ]


def deck_sentences(count: int) -> list[str]:
    subject = "The input deck was" if count == 1 else f"The input deck's {count} data sets were"
    return [
        f"{subject} analysed with {_PROGRAM}, by the original CONTIN's scan and "
        "choice of the regularization parameter (Provencher, 1982)."
    ]


def calibration_sentences(entry: Mapping[str, Any]) -> list[str]:
    predictors = _FIELDS.get(entry["kind"]) or counted(len(entry["predictors"]), "predictor")
    steps = list(entry.get("preprocess", ()))
    if entry.get("scale"):
        steps.append("scaling to unit variance")
    chosen = "chosen by" if entry["components_chosen"] else "set by the analyst, and checked by"
    test, nested = entry["test"], "Nested cross-validation estimated the error of prediction."
    return [
        f"The response {entry['response']} was modelled from {predictors} for "
        f"{counted(entry['n'], 'sample')} "
        f"by {_REGRESSIONS.get(entry['method'], 'least squares')}, with the SAMPLS algorithm (Bush "
        f"and Nachbar, 1993) in {_PROGRAM}.",
        f"Preprocessing ({listing(steps)}) was repeated inside each fold." if steps else "",
        f"The number of components, {entry['components']}, was {chosen} cross-validation "
        f"({entry['cv']}).",
        nested if entry["components_chosen"] else "",
        "Scrambled responses gave the probability of a chance model.",
        f"A test set of {counted(test['n'], 'sample')} was kept aside." if test else "",
    ]
