"""A network of reactions as tables, and its rates of change.

A block vector holds the amounts of the n species, and then their derivatives by each parameter.
"""

import numpy as np

from steadfit.core.native import Floats, Ints, Struct, floats, kernel
from steadfit.numerics.flow import NEVER_NEGATIVE, STAGES, Flow


class Network(Struct):
    """Conservation leaves `rank` species free, and `link` gives the change of all from theirs."""

    n: int
    n_reactions: int
    rank: int
    starts: Ints  # of each reaction in `reactants`
    reactants: Ints
    change: Floats  # by reaction and species
    is_undone: Ints  # by the next reaction; rounding in their net flux cannot leak into slow steps
    free: Ints
    link: Floats  # by free species and species
    inputs: Floats  # starting amounts and rate constants, and then the same for each derivative


def new_network(reactants: list[list[int]], change: Floats, n_slopes: int) -> Network:
    n_reactions, n = change.shape
    free: list[int] = []
    for i in range(n):
        if np.linalg.matrix_rank(change[:, [*free, i]]) > len(free):
            free.append(i)
    link = np.linalg.lstsq(change[:, free], change, rcond=None)[0]
    return Network(
        n=n,
        n_reactions=n_reactions,
        rank=len(free),
        starts=np.cumsum([0, *map(len, reactants)], dtype=np.int64),
        reactants=np.array([i for some in reactants for i in some] + [0], np.int64),
        change=change.ravel(),
        is_undone=np.append(~(change[:-1] + change[1:]).any(axis=1), False).astype(np.int64),
        free=np.array(free, np.int64),
        link=np.where(np.abs(link - link.round()) < 1e-9, link.round(), link).ravel(),
        inputs=floats((n + n_reactions) * (1 + n_slopes)),
    )


@kernel
def starting_block(net: Network, m: int, out: Floats) -> None:
    for j in range(1 + m):
        for i in range(net.n):
            out[j * net.n + i] = net.inputs[j * (net.n + net.n_reactions) + i]


@kernel
def _rates(net: Network, y: Floats, out: Floats) -> None:
    """Add the free species' rates of change."""
    n, reactants, free = net.n, net.reactants, net.free
    forward = 0.0
    for q in range(net.n_reactions):
        flux = net.inputs[n + q]
        for place in range(net.starts[q], net.starts[q + 1]):
            flux *= y[reactants[place]]
        flux -= forward
        forward = flux if net.is_undone[q] else 0.0
        change = net.change[q * n :]
        for a in range(0 if net.is_undone[q] else net.rank):
            out[a] += change[free[a]] * flux


@kernel
def _slopes(net: Network, y: Floats, along: Floats, j: int, out: Floats) -> None:
    """Add the change of those rates as y moves `along`, and the constants with block j if j > 0."""
    n, reactants, free = net.n, net.reactants, net.free
    forward = 0.0
    for q in range(net.n_reactions):
        flux = net.inputs[n + q]
        slope = net.inputs[j * (n + net.n_reactions) + n + q] if j else 0.0
        for place in range(net.starts[q], net.starts[q + 1]):
            i = reactants[place]
            slope = slope * y[i] + flux * along[i]
            flux *= y[i]
        slope -= forward
        forward = slope if net.is_undone[q] else 0.0
        change = net.change[q * n :]
        for a in range(0 if net.is_undone[q] else net.rank):
            out[a] += change[free[a]] * slope


@kernel
def _rates_of_stages(net: Network, times: Floats, stages: Floats, m: int, out: Floats) -> None:
    for k in range(STAGES):
        _rates(net, stages[k * net.n :], out[k * net.rank :])


@kernel
def _slopes_of_stages(net: Network, stages: Floats, along: Floats, j: int, out: Floats) -> None:
    for k in range(STAGES):
        _slopes(net, stages[k * net.n :], along, j, out[k * net.rank :])


def flow_of(net: Network) -> Flow:
    return Flow(
        rates=_rates_of_stages,
        slopes=_slopes_of_stages,
        context=net,
        **{name: getattr(net, name) for name in ("n", "rank", "free", "link", "inputs")},
        signs=np.full(net.n, NEVER_NEGATIVE, np.int64),
        leak=1e-5,
        size=net.n + net.n_reactions,
        knots=np.array([np.inf]),
    )
