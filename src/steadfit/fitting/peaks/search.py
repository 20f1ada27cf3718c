"""Places peaks one at a time, each where the residuals ask most for one, and refits it with its
neighbours. Then peaks are moved: some more are added, and as many of the least useful taken away.
"""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from steadfit.core.native import Floats
from steadfit.fitting.engine.resolution import grid_step
from steadfit.fitting.peaks.parts import Kind, Layout, Parts, Placed
from steadfit.fitting.peaks.traces import (
    bumps_in,
    chance_gain,
    noise_sizes,
    noise_variance,
    spikes_in,
)
from steadfit.fitting.problem import Problem
from steadfit.formula.peaks import Peak, Peaks, Shape
from steadfit.models.expression import background_of, expression_model

Solve = Callable[[Problem], Floats]  # least squares by the general search

_NEIGHBOURS = 4  # that move with a peak
_SPARE = 3  # peaks that may be placed beyond the count
_NARROWEST = 1.0  # spacings of x, in full at half height
_WIDEST = 1.5  # spans of x
_FINEST = 1e-7  # of the readings' range: the least noise that the search reckons with
_STEPS = 0.8  # likewise, of the steps of rounded readings, whose errors come in runs
_FLANKS = 12.0  # variances: what a peak must explain beside its top two points, to be no spike
_FEW = 8  # peaks, among which every move is worth its time
_SLIGHT = 3  # moves that gain less than a peak must
_CANCELLING = 2.0  # times the cost, for peaks that cancel
_NO_CURVE = np.zeros(0)


def _cancel(layout: Layout) -> bool:
    """Whether some peak is mostly undone by others."""
    total = np.sum([peak.curve for peak in layout.peaks], axis=0)
    tops = ((peak.curve, np.argmax(np.abs(peak.curve))) for peak in layout.peaks)
    tall = 0.5 * np.abs(total).max()
    return any(abs(own[i]) > max(tall, 2.5 * abs(total[i])) for own, i in tops)


class PeakSearch:
    """With `most`, peaks like the first are added for as long as the data ask for them."""

    def __init__(self, problem: Problem, peaks: Peaks, solve: Solve, most: int = 0) -> None:
        self.problem, self.solve, self.x = problem, solve, problem.curves.x[0]
        model, gaps = problem.model, np.diff(np.unique(self.x))
        self.span = float(gaps.sum()) or 1.0
        self.narrowest = _NARROWEST * float(np.quantile(gaps, 0.1) if len(gaps) else 1.0)
        self.kinds = self._kinds(peaks)
        own = {name for peak in peaks.each for name in peak.names}
        limits = {name: self._limits(name) for name in model.order if name not in own}
        for kind in self.kinds:
            for name in kind.shape.powers.keys() & limits.keys():
                limits[name] = self._narrowed(kind.shape, name, *limits[name])
        background = background_of(model, peaks)
        self.count, self.most = len(peaks.each), most or len(peaks.each)
        self.parts = Parts(problem, self.kinds, background, limits, self.most + _SPARE)
        self.given = problem.curves.weights()
        readings = np.quantile(problem.curves.y * self.given, [0.01, 0.99])
        self.finest = _FINEST * float(
            np.ptp(readings) or np.ptp(problem.curves.y * self.given) or 1
        )
        step = grid_step(np.ascontiguousarray(problem.curves.y), problem.n)
        self.finest = max(self.finest, _STEPS * step * float(self.given.min()))
        self.threshold = chance_gain(problem.n)
        self.rivals: list[Layout] = []
        self.sign = 0  # of all heights, or 0 for either
        self.spikes: dict[tuple[int, int], float] = {}
        self.false_peaks: dict[tuple[int, int], float] = {}  # spikes that a peak went to
        self.is_top = np.zeros(problem.n, bool)  # of a peak, though it looks like a spike

    def _limits(self, name: str) -> tuple[float, float]:
        j = self.problem.model.index[name]
        return float(self.problem.lower[j]), float(self.problem.upper[j])

    def _narrowed(
        self, shape: Shape, name: str, low: float, high: float, widest: float = _WIDEST
    ) -> tuple[float, float]:
        """While peaks are missing, those that are placed must not turn into spikes or baselines."""
        least, most = self.x[0], self.x[-1]
        if name != shape.own[1]:
            if not (power := shape.powers.get(name)):
                return low, high
            share = 1.0 if np.count_nonzero([*shape.powers.values()]) == 1 else 0.2
            ends = np.array([share * self.narrowest, widest * self.span]) / shape.width
            least, most = np.sort(ends**power)
        return (max(low, least), min(high, most)) if low < most and least < high else (low, high)

    def _kinds(self, peaks: Peaks) -> list[Kind]:
        problem, kinds = self.problem, dict[object, Kind]()
        for shape, names in peaks.each:
            start = problem.start[[problem.model.index[name] for name in names]]
            pairs = zip(shape.own, names, strict=True)
            limits = np.array([self._narrowed(shape, a, *self._limits(b)) for a, b in pairs])
            order = tuple(dict.fromkeys([*shape.own, *shape.powers]))
            model = expression_model(shape.term, order, problem.model.predictors)
            kind = Kind(shape, model, start, limits[:, 0], limits[:, 1], [])
            key = shape.term, start[1:].tobytes(), limits.tobytes()
            kinds.setdefault(key, kind).names.append(names)
        return list(kinds.values())

    def _limit_widths(self, widest: float) -> None:
        """To this share of the span."""
        for kind in self.kinds:
            for j, (own, name) in enumerate(zip(kind.shape.own, kind.names[0], strict=True)):
                limits = self._narrowed(kind.shape, own, *self._limits(name), widest)
                kind.lower[j], kind.upper[j] = limits

    def _width(self, peak: Placed) -> float:
        sizes = np.abs(peak.curve)
        upper = np.flatnonzero(sizes >= 0.5 * sizes.max())
        return max(float(self.x[upper[-1]] - self.x[upper[0]]), self.narrowest)

    def _shaping(self, shape: Shape, name: str, width: float, low: float, high: float) -> float:
        value = float((width / shape.width) ** shape.powers[name])
        is_share = not shape.powers[name] and high - low < math.inf
        return (low + high) / 2 if is_share else min(max(value, low), high)

    def _new(self, kind: Kind, center: float, width: float, sign: int) -> Placed:
        shape = kind.shape
        rest = zip(shape.own[2:], kind.lower[2:], kind.upper[2:], strict=True)
        values = [
            0.0,
            center,
            *(self._shaping(shape, n, width, low, high) for n, low, high in rest),
        ]
        return Placed(kind, np.where(np.isnan(kind.start), values, kind.start), _NO_CURVE, sign)

    def _changed(
        self, layout: Layout, new: Sequence[Placed], old: Sequence[Placed], width: float
    ) -> Layout:
        """With `new` in place of `old`, and refitted near them. They are of about this width."""
        peaks = [peak for peak in layout.peaks if not any(peak is other for other in old)]
        places, common = [peak.center for peak in (*new, *old)], dict(layout.common)
        distances = [
            min(abs(peak.center - place) for place in places) / (width + self._width(peak))
            for peak in peaks
        ]
        nearest = np.argsort(distances, kind="stable")[:_NEIGHBOURS].tolist()
        near = [k for k in nearest if distances[k] < 2 or len(peaks) < _NEIGHBOURS]
        for shape in (peak.kind.shape for peak in new):
            for name in shape.powers.keys() - shape.own:
                if math.isnan(common[name]):
                    common[name] = self._shaping(shape, name, width, *self.parts.limits[name])
        held = [peak for k, peak in enumerate(peaks) if k not in near]
        return self.parts.fitted([*new, *(peaks[k] for k in near)], held, common, 12)

    def _polished(self, layout: Layout, steps: int = 15) -> Layout:
        return self.parts.fitted(layout.peaks, (), layout.common, steps)

    def _reweighed(self, layout: Layout) -> Layout:
        """In units of the noise that these residuals show, and with no weight on their spikes."""
        y, residual = self.parts.y, layout.residual * self.given
        sizes = noise_sizes(residual, np.abs(y - layout.residual - np.median(layout.background)))
        for peak in layout.peaks:
            squares = (peak.curve * self.given / np.maximum(sizes, self.finest)) ** 2
            tops = np.argpartition(squares, -2)[-2:]
            flanks = squares.sum() - squares[tops].sum()
            if flanks < min(_FLANKS, 0.1 * squares.sum()) and squares.max() > _FLANKS:
                tops = tops[squares[tops] > _FLANKS]
                self.false_peaks[int(tops.min()), int(tops.max()) + 1] = math.sqrt(max(flanks, 0))
        self._weigh(residual, sizes)
        return self._polished(layout)

    def _weigh(self, residual: Floats, sizes: Floats) -> None:
        sizes = np.maximum(sizes, self.finest)
        self.parts.weight[:] = self.given / sizes
        found = (self.false_peaks | spikes_in(residual / sizes)).items()
        self.spikes = {ends: rise for ends, rise in found if not self.is_top[slice(*ends)].any()}
        for first, last in self.spikes:
            self.parts.weight[first:last] = 0.0

    def _bumps(
        self, layout: Layout, kind: Kind, count: int, any_sign: bool
    ) -> Iterator[tuple[float, float, int]]:
        """Centres, widths and signs. A dip in a peak is more often two peaks, so it comes late."""
        x, n = self.x, len(self.x)
        reaches, heights, scores = bumps_in(layout.residual, self.parts.weight)
        level = self.parts.y - layout.residual - layout.background
        is_dip = (heights * level < 0) & (np.abs(heights) < 2 * np.abs(level))
        sizes = np.abs(scores) * np.where(is_dip, 1.0 if any_sign else 0.3, 1.0)
        sizes[heights * self.sign < 0] = 0.0
        sizes[(heights > 0) & (kind.upper[0] <= 0) | (heights < 0) & (kind.lower[0] >= 0)] = 0.0
        nearest = np.searchsorted(x, [kind.lower[1], kind.upper[1]]).clip(0, n - 1)
        sizes[:, : nearest[0]] = sizes[:, nearest[1] + 1 :] = -1.0
        for _ in range(count):
            row, i = divmod(int(np.argmax(sizes)), n)
            low, high = max(i - reaches[row], 0), min(i + reaches[row], n - 1)
            width = max(1.2 * float(x[high] - x[low]), self.narrowest)
            yield float(x[i]), width, self.sign or (1 if heights[row, i] > 0 else -1)
            sizes[max(row - 3, 0) : row + 4, low : high + 1] = -1.0

    def _split(self, layout: Layout, peak: Placed, kind: Kind) -> Layout:
        width = self._width(peak)
        halves = [
            self._new(own, peak.center + side * 0.25 * width, 0.7 * width, peak.sign)
            for own, side in ((kind, 1), (peak.kind, -1))
        ]
        return self._changed(layout, halves, [peak], width)

    def _additions(self, layout: Layout, kind: Kind, effort: int) -> Iterator[Layout]:
        """A new peak at a bump, or two in place of a peak whose flanks miss."""
        for center, width, sign in self._bumps(layout, kind, effort, effort > 2):
            yield self._changed(layout, [self._new(kind, center, width, sign)], (), width)
        movable = [peak for peak in layout.peaks if math.isnan(peak.kind.start[1])]
        weighted = layout.residual * self.parts.weight

        def misfit(peak: Placed) -> float:
            sizes = np.abs(peak.curve)
            near = weighted[sizes >= 0.1 * sizes.max()]
            return float(near[1:] @ near[:-1]) / math.sqrt(len(near))

        for peak in sorted(movable, key=misfit, reverse=True)[: effort - 1]:
            yield self._split(layout, peak, kind)

    def _grown(self, layout: Layout, kinds: Sequence[Kind], effort: int = 2) -> Layout:
        """By one peak, which comes first in it."""
        trials = [trial for kind in kinds for trial in self._additions(layout, kind, effort)]
        return min(trials, key=lambda trial: self._handicapped(trial, layout))

    def _handicapped(self, trial: Layout, before: Layout) -> float:
        """The cost, with little credit for a gain that comes from peaks which cancel."""
        is_gain = trial.cost < before.cost and not self.sign
        return trial.cost + (0.9 * (before.cost - trial.cost) if is_gain and _cancel(trial) else 0)

    def _shrunk(self, layout: Layout, kinds: Sequence[Kind]) -> tuple[Layout, Placed]:
        """Without the peak of these kinds that is missed least, and that peak."""
        peaks = [layout.peaks[k] for k in np.argsort(self.parts.worth(layout), kind="stable")]
        trials = [
            (self._changed(layout, (), [peak], self._width(peak)), peak)
            for peak in [peak for peak in peaks if peak.kind in kinds][:3]
        ]
        return min(trials, key=lambda trial: trial[0].cost)

    def _background(self, layout: Layout) -> dict[str, float]:
        """Its parameters by the general search, on what the peaks leave."""
        problem, model = self.problem, self.parts.background
        places = [problem.model.index[name] for name in model.order]
        rest = problem.curves._replace(y=layout.background + layout.residual)
        start, lower, upper = problem.start[places], problem.lower[places], problem.upper[places]
        own = Problem(model, rest, problem.noise, start, lower, upper, problem.seed)
        values = self.solve(own.as_squares(self.given).only(self.parts.weight > 0))
        return layout.common | dict(zip(model.order, values.tolist(), strict=True))

    def _with_new_background(self, layout: Layout) -> Layout:
        if not self.parts.background.nonlinear:
            return layout
        other = self._polished(layout._replace(common=self._background(layout)))
        return other if other.cost < layout.cost else layout

    def _begun(self) -> Layout:
        """The background, and the peaks whose centres have starts."""
        problem, parts = self.problem, self.parts
        common = {name: float(problem.start[problem.model.index[name]]) for name in parts.limits}
        layout = Layout((), common, np.zeros(problem.n), parts.y, math.inf)
        weighted = parts.y * self.given
        self.is_top[:], self.false_peaks = False, {}
        self._weigh(weighted, noise_sizes(weighted, np.abs(parts.y - np.median(parts.y))))
        if parts.background.nonlinear:
            layout = layout._replace(common=self._background(layout))
        layout = self._reweighed(self._polished(layout))
        for kind in (kind for kind in self.kinds if not math.isnan(kind.start[1])):
            center = float(kind.start[1])
            reaches, _, scores = bumps_in(layout.residual, parts.weight)
            i = min(int(np.searchsorted(self.x, center)), problem.n - 1)
            row = int(np.argmax(scores[:, i] * self.sign if self.sign else np.abs(scores[:, i])))
            reach, sign = reaches[row], self.sign or (1 if scores[row, i] > 0 else -1)
            width = max(float(np.ptp(self.x[max(i - reach, 0) : i + reach + 1])), self.narrowest)
            for _ in kind.names:
                layout = self._changed(layout, [self._new(kind, center, width, sign)], (), width)
        return layout

    def _lacking(self, layout: Layout) -> list[Kind]:
        """The kinds of which too few are placed."""
        counts = Counter(peak.kind for peak in layout.peaks)
        return [kind for kind in self.kinds if counts[kind] < len(kind.names)]

    def _tidied(self, layout: Layout) -> Layout:
        """All peaks are refitted ever more rarely, which keeps the time in proportion."""
        count = len(layout.peaks)
        is_due = count <= _FEW or int(math.log(count, 1.35)) > int(math.log(count - 1, 1.35))
        return self._reweighed(layout) if is_due and layout.cost < math.inf else layout

    def _exchanges(self, layout: Layout) -> Iterator[Layout]:
        """Of two peaks of different kinds."""
        for a, b in itertools.combinations(layout.peaks, 2):
            is_free = math.isnan(a.kind.start[1]) and math.isnan(b.kind.start[1])
            pairs = (a.kind, b), (b.kind, a)
            fits = all(kind.lower[1] <= peak.center <= kind.upper[1] for kind, peak in pairs)
            if a.kind is not b.kind and is_free and fits:
                new = [
                    self._new(kind, one.center, self._width(one), one.sign) for kind, one in pairs
                ]
                yield self._changed(layout, new, [a, b], max(self._width(a), self._width(b)))

    def _moves(self, layout: Layout) -> Iterator[Layout]:
        """Other layouts of the same peaks. Bolder ones are tried while the residuals have bumps."""
        yield self._with_new_background(layout)
        yield from self._exchanges(layout)
        placed = [kind for kind in self.kinds if any(peak.kind is kind for peak in layout.peaks)]
        kinds, grown = [kind for kind in placed if math.isnan(kind.start[1])], layout
        counts = Counter(peak.kind for peak in layout.peaks)
        for _ in range(_SPARE if kinds else 0):
            before, grown = grown, self._polished(self._grown(grown, kinds, 3), 8)
            trial = grown
            while extra := Counter(peak.kind for peak in trial.peaks) - counts:
                trial = self._shrunk(trial, list(extra))[0]
            yield self._polished(trial)
            if len(layout.peaks) > _FEW and before.cost - grown.cost < self.threshold:
                return

    def _improved(self, layout: Layout) -> Layout:
        """Among many peaks some always creep on, so there a few slight gains end it."""
        self.rivals, slight = [], 0
        for _ in range(2 * len(layout.peaks) + 2):
            for trial in self._moves(layout):
                self.rivals.append(trial)
                if self._handicapped(trial, layout) < layout.cost - max(0.2, 1e-4 * layout.cost):
                    self.rivals.append(layout)
                    slight += layout.cost - trial.cost < self.threshold
                    layout = self._reweighed(trial)
                    break
            else:
                break
            if slight >= _SLIGHT and len(layout.peaks) > _FEW:
                break
        return layout

    def _on_spikes(self, layout: Layout) -> Layout:
        """A peak that finds nothing else goes to the spike whose neighbours rise most."""
        kinds = [kind for kind in self.kinds if math.isnan(kind.start[1])]
        for _ in layout.peaks if kinds else ():
            signs = {ends: 1 if layout.residual[ends[0]] > 0 else -1 for ends in self.spikes}
            if not (spikes := [ends for ends in signs if signs[ends] * self.sign >= 0]):
                break
            without, peak = self._shrunk(layout, kinds)
            if without.cost - layout.cost > self.threshold:
                break
            first, last = ends = max(spikes, key=self.spikes.__getitem__)
            self.is_top[max(first - 1, 0) : last + 1] = True
            without, center = self._reweighed(without), float(self.x[first:last].mean())
            new = self._new(peak.kind, center, 2 * self.narrowest, signs[ends])
            layout = self._reweighed(self._changed(without, [new], (), self.narrowest))
        return layout

    def _filled(self) -> Layout:
        # Where both signs are allowed, a broad peak would stand in for all that lies around it.
        self._limit_widths(_WIDEST if self.sign else _WIDEST / (1 + 2 * self.count))
        layout = self._begun()
        while (kinds := self._lacking(layout)) and layout.cost < math.inf:
            layout = self._tidied(self._grown(layout, kinds))
        self._limit_widths(_WIDEST)
        return layout

    def place_all(self, sign: int, earlier: Sequence[Layout]) -> Layout:
        """It gives up early where an `earlier` layout is far ahead."""
        self.sign, self.rivals = sign, []
        own, *others = _squares([layout := self._filled(), *earlier], [self.parts.weight])
        if not own < min(others, default=math.inf) * (3 if len(layout.peaks) > _FEW else math.inf):
            return layout
        return self._on_spikes(self._improved(self._reweighed(layout)))

    def likely_sign(self) -> int:
        """Peaks are narrower than the gaps between them."""
        self.sign = 1
        residual = self._begun().residual
        reaches, _, scores = bumps_in(residual, self.parts.weight)
        inner = (row[3 * reach : -3 * reach] for reach, row in zip(reaches, scores, strict=True))
        return -1 if sum(np.sum(row**3) for row in inner) < 0 else 1

    def is_explained(self, layout: Layout) -> bool:
        """Whether no bump is left that noise would not give, and every peak stands out."""
        weight = self.parts.weight
        is_smooth = np.abs(bumps_in(layout.residual, weight).scores).max() ** 2 < self.threshold
        is_close = layout.cost < self.problem.n + 3 * math.sqrt(2 * self.problem.n)
        return bool(is_smooth and is_close and self.parts.worth(layout).min() > 9)

    def _is_needed(self, peak: Placed, layout: Layout, without: Layout) -> bool:
        n, sizes = self.problem.n, np.abs(peak.curve)
        reach = int(np.count_nonzero(sizes >= 0.5 * sizes.max())) // 2
        dof = max(n - len(layout.common) - sum(len(one.values) for one in layout.peaks), 1)
        variance = noise_variance(layout.residual, self.parts.weight, reach)
        variance = max(variance * n / dof, 0.25)
        flanks = np.sort((peak.curve * self.parts.weight) ** 2)[:-2].sum()
        if flanks < _FLANKS * variance:
            return False
        # The same chance as the threshold's, where the noise is known from so few points.
        return without.cost - layout.cost > variance * dof * math.expm1(self.threshold / dof)

    def _pruned(self, layout: Layout, kind: Kind) -> Layout:
        while sum(peak.kind is kind for peak in layout.peaks) > len(kind.names):
            without, peak = self._shrunk(layout, [kind])
            without = self._polished(without, 8)
            if self._is_needed(peak, layout, without):
                break
            layout = without
        return layout

    def place_enough(self, kind: Kind, sign: int, earlier: Sequence[Layout]) -> Layout:
        """All other kinds as the formula has them, and at least one of this kind."""
        self.sign = sign
        layout, misses = self._filled(), 0
        # Two peaks that are still missing can hide the gain from a third.
        while misses < _SPARE and len(layout.peaks) < self.most and layout.cost < math.inf:
            grown = self._grown(layout, [kind])
            misses = 0 if self._is_needed(grown.peaks[0], grown, layout) else misses + 1
            layout = self._tidied(grown)
        own, *others = _squares([layout, *earlier], [self.parts.weight])
        if not own < 3 * min(others, default=math.inf):
            return layout
        layout = self._pruned(self._reweighed(self._with_new_background(layout)), kind)
        return self._pruned(self._improved(self._reweighed(layout)), kind)


def _by_name(layout: Layout, kinds: Sequence[Kind]) -> dict[str, float]:
    """The peaks of each kind take its names from left to right."""
    values = dict(layout.common)
    for kind in kinds:
        peaks = sorted((p for p in layout.peaks if p.kind is kind), key=lambda peak: peak.center)
        for keys, peak in zip(kind.names, peaks, strict=False):
            values |= dict(zip(keys, peak.values.tolist(), strict=True))
    return values


def _squares(layouts: Sequence[Layout], weights: Sequence[Floats]) -> list[float]:
    """On one footing: by the weights of the layout that leaves least noise, without the spikes."""
    weight = max(weights, key=np.median) * np.all(weights, axis=0)
    found = [float(np.sum((layout.residual * weight) ** 2)) for layout in layouts]
    return [squares if squares == squares else math.inf for squares in found]


@np.errstate(all="ignore")
def find_peaks(problem: Problem, peaks: Peaks, solve: Solve) -> list[Floats]:
    """The best start, and then others that fit nearly as well."""
    search = PeakSearch(problem, peaks, solve)
    likely, layouts, weights, rivals = search.likely_sign(), list[Layout](), [], []
    for sign in (likely, 0, -likely):
        layouts.append(search.place_all(sign, layouts))
        weights.append(search.parts.weight.copy())
        rivals += search.rivals
        if search.is_explained(layouts[-1]):
            break
    costs = _squares([*layouts, *rivals], weights)
    # Peaks of one sign are the usual kind, so others must fit clearly better.
    ranks = [
        cost + search.threshold * (len({peak.sign for peak in one.peaks}) > 1)
        if not one.peaks or not _cancel(one)
        else _CANCELLING * cost
        for one, cost in zip(layouts, costs, strict=False)
    ]
    best, weight = int(np.argmin(ranks)), max(weights, key=np.median)
    chosen = [layouts[best]]
    for cost, other in sorted(zip(costs, [*layouts, *rivals], strict=True), key=lambda p: p[0]):
        gaps = (np.sum(((other.residual - one.residual) * weight) ** 2) for one in chosen)
        if len(chosen) < 3 and abs(cost - costs[best]) < search.threshold and min(gaps) > 0.5:
            chosen.append(other)
    found = [_by_name(one, search.kinds) for one in chosen]
    return [np.array([one.get(name, math.nan) for name in problem.model.order]) for one in found]


@np.errstate(all="ignore")
def count_peaks(problem: Problem, peaks: Peaks, like: Peak, solve: Solve, most: int) -> int:
    """How many such as `like` the data ask for, in place of that one: from 1 to `most`."""
    others = len(peaks.each) - 1
    search = PeakSearch(problem, peaks, solve, most + others)
    kind = next(kind for kind in search.kinds if like.names in kind.names)
    likely, layouts, weights = search.likely_sign(), list[Layout](), []
    for sign in (likely, 0, -likely):
        layouts.append(search.place_enough(kind, sign, layouts))
        weights.append(search.parts.weight.copy())
        search.most = min(search.most, len(layouts[-1].peaks) + _SPARE)
    ranks = [
        cost * (_CANCELLING if one.peaks and _cancel(one) else 1)
        + search.threshold * (len(one.peaks) + 0.5 * sum(p.sign != likely for p in one.peaks))
        for one, cost in zip(layouts, _squares(layouts, weights), strict=True)
    ]
    return max(1, len(layouts[int(np.argmin(ranks))].peaks) - others)
