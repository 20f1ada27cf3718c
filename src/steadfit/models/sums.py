"""Named models added up, as in `3*voigt + line`. A sum is a named model like any other."""

import functools
import re
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from steadfit.core.errors import InputError, listing, suggestion
from steadfit.formula.graph import ZERO, param, substitute
from steadfit.formula.parser import parse
from steadfit.formula.printer import to_text
from steadfit.formula.structure import terms
from steadfit.models.named import NAMED_MODELS, NamedModel

MOST_TERMS = 64
_MOST_SHOWN = 3  # terms
_TERM = re.compile(r"\s*(?:(n|\d{1,9})\s*[*\u00d7]\s*)?([\w-]+)\s*")
_NAME = re.compile(r"\b[^\W\d]\w*\b(?!\()")
_BASELINES = ("line", "quadratic")


def _is_peak(model: NamedModel) -> bool:
    return "center" in model.parameters


def _offset(model: NamedModel) -> str | None:
    """The parameter that is a term of its own."""
    bare = [term.name for term in terms(parse(model.formula).right) if term.op == "param"]
    return next((name for name in bare if name in model.parameters), None)


def _without(formula: str, offset: str) -> str:
    shorter = formula.removesuffix(f" + {offset}")
    if offset not in _NAME.findall(shorter):
        return shorter
    return to_text(substitute(parse(formula).right, {param(offset): ZERO}))


def _stem(name: str) -> str:
    """Without the number that exp2 gives it, but with that of ec50 or y0."""
    return re.sub(r"(?<=\D)[1-9]$", "", name)


def _numbered(name: str, number: int) -> str:
    return f"{name}_{number}" if name[-1].isdigit() else f"{name}{number}"


def _renamed(text: str, names: Mapping[str, str]) -> str:
    return _NAME.sub(lambda found: names.get(found[0], found[0]), text)


class Term(NamedTuple):
    """One model of a sum, in the names that it has there."""

    label: str
    model: NamedModel
    formula: str
    names: dict[str, str]  # of its parameters and derived quantities, by its own


class Sum(NamedTuple):
    counts: tuple[tuple[int | None, str], ...]  # None where the data are to choose
    shared: frozenset[str] = frozenset()  # parameters with one value for all peaks

    @property
    def is_open(self) -> bool:
        return any(count is None for count, _ in self.counts)

    def text_with(self, count: int | str) -> str:
        """With this in place of the open count."""
        return " + ".join(name if n == 1 else f"{n or count}*{name}" for n, name in self.counts)

    @property
    def stems(self) -> list[str]:
        """The parameters of its peaks, without their numbers."""
        peaks = filter(_is_peak, (NAMED_MODELS[name] for _, name in self.counts))
        return list({n: None for model in peaks for n in model.parameters if n != _offset(model)})

    def terms(self) -> list[Term]:
        """An open count stands as 1. Only one term keeps its offset: a baseline's comes first."""
        labels = [name for count, name in self.counts for _ in range(count or 1)]
        models = [NAMED_MODELS[label] for label in labels]
        offsets = list(map(_offset, models))
        keeper = max(
            range(len(models)),
            key=lambda k: (bool(offsets[k]), labels[k] in _BASELINES, not _is_peak(models[k]), k),
        )
        owns = [
            [name for name in (*model.parameters, *model.derived) if name != offset or k == keeper]
            for k, (model, offset) in enumerate(zip(models, offsets, strict=True))
        ]
        uses = Counter(stem for own in owns for stem in set(map(_stem, own)))
        n_peaks, peak, last = sum(map(_is_peak, models)), 0, Counter[str]()
        last.update(dict.fromkeys(self.stems, n_peaks))
        found = []
        for k, (label, model, offset) in enumerate(zip(labels, models, offsets, strict=True)):
            peak, names = peak + _is_peak(model), {}
            for name in owns[k]:
                if _is_peak(model) and name != offset:
                    names[name] = name if name in self.shared else _numbered(name, peak)
                elif uses[_stem(name)] > 1:
                    last[_stem(name)] += 1
                    names[name] = _numbered(_stem(name), last[_stem(name)])
                else:
                    names[name] = name
            text = _without(model.formula, offset) if offset and k != keeper else model.formula
            label = f"{label} {peak}" if _is_peak(model) else label
            found.append(Term(label, model, _renamed(text, names), names))
        return found


@functools.lru_cache(maxsize=128)
def as_named(total: Sum) -> NamedModel:
    parts = total.terms()

    def gathered(own: Mapping[str, object] | list[str], part: Term) -> list[tuple[str, str]]:
        return [(name, part.names[name]) for name in own if name in part.names]

    def joined(field: str) -> str:
        pairs = (pair for t in parts for pair in gathered(getattr(t.model, field).split(), t))
        return " ".join(new for _, new in pairs)

    return NamedModel(
        total.text_with("n"),
        " + ".join(part.formula for part in parts),
        {
            new: t.model.parameters[old]
            for t in parts
            for old, new in gathered(t.model.parameters, t)
        },
        positive=joined("positive"),
        derived={
            t.names[name]: _renamed(text, t.names)
            for t in parts
            for name, text in t.model.derived.items()
        },
        held={t.names[name]: value for t in parts for name, value in t.model.held.items()},
        fractions=joined("fractions"),
        predictors=max((part.model.predictors for part in parts), key=len),
        short=total.text_with("n") if len(parts) > _MOST_SHOWN or total.is_open else "",
        least_x=max(part.model.least_x for part in parts),
    )


def _check(total: Sum, text: str) -> None:
    chosen = [name for count, name in total.counts if count is None]
    if len(chosen) > 1:
        raise InputError(
            f"In '{text}' the data cannot choose the counts of both {listing(chosen)}. Keep one n, "
            "and write the others as numbers."
        )
    if chosen and not _is_peak(NAMED_MODELS[chosen[0]]):
        raise InputError(
            f"n counts peaks, and {chosen[0]} is none. Write a number, or try several counts with "
            f"`steadfit compare`, as in {chosen[0]} and 2*{chosen[0]}."
        )
    if any(count == 0 for count, _ in total.counts):
        raise InputError(f"'{text}' has a count of 0. Leave that term out.")
    if (size := sum(count or 1 for count, _ in total.counts)) > MOST_TERMS:
        raise InputError(
            f"'{text}' has {size} terms, and a sum may have up to {MOST_TERMS}. Fit one part of "
            "the curve at a time, with --range."
        )


@functools.lru_cache(maxsize=128)
def sum_in(text: str) -> Sum | None:
    """None for a single named model, and for any other formula."""
    found = [_TERM.fullmatch(part) for part in text.lower().split("+")]
    pairs = [(one[1], one[2]) for one in found if one]
    if len(pairs) < len(found) or (len(pairs) == 1 and not pairs[0][0]):
        return None
    if unknown := [name for _, name in pairs if name not in NAMED_MODELS]:
        is_slip = all(len(name) > 4 and suggestion(name, NAMED_MODELS) for name in unknown)
        if is_slip and len(unknown) < len(pairs):
            raise InputError(
                f"There is no model called '{unknown[0]}'.{suggestion(unknown[0], NAMED_MODELS)} "
                "`steadfit models` lists them."
            )
        return None
    total = Sum(tuple((None if count == "n" else int(count or 1), name) for count, name in pairs))
    _check(total, text)
    return total
