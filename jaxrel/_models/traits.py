"""What a model declares of itself, so that no other layer needs to know its class."""

from collections.abc import Callable, Iterable
from typing import Any, Literal, NamedTuple

Unwatched = Literal["none", "unlisted", "listed"]


class Traits(NamedTuple):
    """The defaults are those of a bare log-likelihood.

    Attributes
    ----------
    state_rule
        It gives a state, an intensity and an update. Otherwise they are read off the likelihood.
    draws_units
        Its data are no histories, and `draw_unit` draws them.
    additive
        Its likelihood is a sum of `_row_log_likelihood`.
    latent
        A history leaves part of the state to chance, which `_resume` draws.
    unknown_age
        That part includes the virtual age.
    frailty
        It gives `_expected_frailty`.
    count_law
        With no maintenance, further failures are a Poisson process of gamma rate: `_count_law`.
    poisson
        Events leave the intensity as it is.
    retires
        A system may leave service.
    final_event
        It leaves at a row that `_ends_service` picks out, and other records are merely censored.
    fails_once
        The first failure, and nothing else, ends a life.
    unwatched
        Whether failures outside observation are listed, only felt, or leave no trace at all.
    grouped
        Systems share random effects, so the independent unit is the group: see `Records.groups`.
    cost
        About how many times as long a row takes as under a plain state rule.
    """

    state_rule: bool = False
    draws_units: bool = False
    additive: bool = False
    latent: bool = False
    unknown_age: bool = False
    frailty: bool = False
    count_law: bool = False
    poisson: bool = False
    retires: bool = False
    final_event: bool = False
    unwatched: Unwatched = "none"
    cost: int = 1
    fails_once: bool = False
    grouped: bool = False


class Recurrence(NamedTuple):
    """A system's log-likelihood as one pass over its rows, which is differentiated far faster.

    Attributes
    ----------
    first
        Gives the state before the first row, and the list of the totals that `closing` takes.
    step
        Of a state, the totals and a row: the next state, the next totals, and the row's term.
    closing
        The function of the last totals, as a vector, that is added to the sum of the terms. It is
        a pytree, whose leaves are the parameters that it reads.
    """

    first: Callable[[], tuple[Any, list[Any]]]
    step: Callable[[Any, list[Any], Any], tuple[Any, list[Any], Any]]
    closing: Callable[[Any], Any] | None = None


def strictest(each: Iterable[Unwatched]) -> Unwatched:
    """What holds for a model made of parts: failures are listed if any part needs them to be."""
    order: tuple[Unwatched, ...] = ("listed", "unlisted", "none")
    return min(each, key=order.index)
