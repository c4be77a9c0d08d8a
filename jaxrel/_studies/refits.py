"""Fits in a batch, and the shorter search that a pilot may earn for them.

The global search scouts the profile of each bounded parameter at about fifteen nodes. Where every
pilot data set shows a single peak, a replicate is first scouted at four or five, each started
from the pilot's optimum there. Unless those too show one clear peak, it gets the whole search.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from .._data.history import Block
from .._fit.batch import Estimate, Setup
from .._fit.search import OWN_START, Route, Scouted
from .results import is_proper
from .together import maximise_each

_CLEARLY_LOWER = 1.0  # in log-likelihood
_NO_CONTENDER = 4.0
_WIDEST_JUMP = 7  # in nodes
_LEAST_SHARE_SPARED = 0.7


class Trace(NamedTuple):
    """What a search saw."""

    status: Any
    height: Any
    summit: Any
    scouted: Scouted


class Refit(eqx.Module):
    """The fits of a chunk of data sets, and what `read(setup, blocks, estimate)` takes of each."""

    setup: Setup
    read: Callable[[Setup, tuple[Block, ...], Estimate], Any]
    needs_every_node: bool = eqx.field(static=True, default=False)

    def __call__(self, blocks: tuple[Block, ...]) -> tuple[Any, Trace]:
        found = maximise_each(self.setup, blocks)
        trace = Trace(found.status, found.log_likelihood, found.point.x, found.scouted)
        return jax.vmap(lambda *own: self.read(self.setup, *own))(blocks, found), trace

    @property
    def may_shorten(self) -> bool:
        route = self.setup.route
        starts = np.count_nonzero(route.active & ~route.sweeps.any(axis=1))
        return self.setup.has_sweeps and starts == 1 and not (route.spiky or self.needs_every_node)

    def shortened(self, pilot: Trace) -> "Refit | None":
        """The same program on a shorter route, if the pilot's whole searches allow one."""
        route = self.setup.route
        if not (is_proper(pilot.status) & _one_peak(route, pilot)).all():
            return None
        kept = np.concatenate([_few_nodes(legs, pilot) for legs in _sweeps(route)])
        legs = np.resize(kept, len(route.node))
        active = np.arange(len(legs)) < len(kept)
        short = Route(*(values[legs] if np.ndim(values) else values for values in route))
        short = short._replace(
            starts=np.median(pilot.scouted.x, axis=0)[legs],
            source=np.full(len(legs), OWN_START),
            sweeps=short.sweeps & active[:, None],
            follows=short.follows & active,
            active=active,
            polishable=active,
        )
        refit = dataclasses.replace(self, setup=dataclasses.replace(self.setup, route=short))
        seen = pilot._replace(scouted=jax.tree.map(lambda x: x[:, legs], pilot.scouted))
        return refit if refit.is_clear(seen).mean() >= _LEAST_SHARE_SPARED else None

    def is_clear(self, trace: Trace) -> np.ndarray:
        """By data set: one proper peak, with all nodes but the best of each sweep well below it."""
        clear = is_proper(trace.status) & _one_peak(self.setup.route, trace)
        for legs in _sweeps(self.setup.route):
            second = np.sort(trace.scouted.value[:, legs], axis=1)[:, -2]
            clear &= second < trace.height - _CLEARLY_LOWER
        return clear


def _sweeps(route: Route) -> list[np.ndarray]:
    return [np.flatnonzero(on & route.active) for on in route.sweeps.T if on.any()]


def _one_peak(route: Route, trace: Trace) -> np.ndarray:
    """By data set: whether the profile rises towards the summit at every node that contends."""
    single = np.ones(len(trace.status), dtype=bool)
    for legs in _sweeps(route):
        _, value, slope, settled = (values[:, legs] for values in trace.scouted)
        ahead = trace.summit[:, route.sweeps[legs[0]]] - route.node[legs]
        with np.errstate(invalid="ignore"):
            # Next to the summit a rough slope may have either sign.
            rises = (slope * ahead > -0.05) | (value < trace.height[:, None] - _NO_CONTENDER)
        single &= (settled & rises).all(axis=1)
    return single


def _few_nodes(legs: np.ndarray, pilot: Trace) -> np.ndarray:
    """Both ends, the pilot's best node, and one more in any long stretch between them."""
    best = np.median(pilot.scouted.value[:, legs] - pilot.height[:, None], axis=0).argmax()
    chosen = np.unique([0, best, len(legs) - 1])
    middles = (chosen[:-1] + chosen[1:]) // 2
    return legs[np.union1d(chosen, middles[np.diff(chosen) > _WIDEST_JUMP])]
