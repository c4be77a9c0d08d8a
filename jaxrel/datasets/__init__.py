"""Small published data sets, each with its source."""

from importlib import resources

import numpy as np

from .._data.fleet import Fleet
from .._data.pairs import Pairs
from .._reading import read_csv

__all__ = ["bivariate_pareto", "boeing", "kijima_example", "liu", "plane7914"]


def plane7914() -> Fleet:
    """24 failures of the air conditioning of one Boeing 720, in flying hours.

    The times are those of Proschan (1963), as given by Hollander and Wolfe. The record ends at
    the last failure. The column `degree` (0 perfect, 1 minimal) was not observed: it holds
    uniform random numbers, published with these times to illustrate `ObservedDegree`.

    Examples
    --------
    >>> jr.datasets.plane7914().n_failures
    24
    """
    return read_csv(_content("plane7914"))


def boeing() -> Fleet:
    """58 failures of the air conditioning of seven Boeing 720s, in flying hours.

    The times are those of Proschan (1963), cut at each aircraft's first overhaul. The column
    `repair` follows Kamranfar et al., who take the last failure of each as a replacement, forced
    at the twelfth: use `SheuGriffith(..., limit=12)`. The last gap of aircraft 7907 is 181 hours.

    Examples
    --------
    >>> fleet = jr.datasets.boeing()
    >>> fleet.n_systems, fleet.n_failures
    (7, 58)
    """
    return read_csv(_content("boeing"))


def liu() -> Fleet:
    """30 failures of five like systems in their third maintenance cycle, from Liu et al.

    The column `repair` takes the last failure of each as a replacement, forced at the eighth:
    use `SheuGriffith(..., limit=8)`.

    Examples
    --------
    >>> jr.datasets.liu().n_failures
    30
    """
    return read_csv(_content("liu"))


def kijima_example() -> Fleet:
    """10 simulated failures of one system observed to time 10, with the degree of each repair.

    They were published as a draw from Kijima's second model (1989) with uniform degrees and a
    Weibull baseline of scale 1.2 and shape 3.

    Examples
    --------
    >>> jr.datasets.kijima_example().exposure
    10.0
    """
    return read_csv(_content("kijima_example"), end=10.0)


def bivariate_pareto() -> Pairs:
    """30 simulated pairs of lifetimes, two of them tied, from Cho, Ko and Kang (2003).

    They were drawn from `BivariatePareto(1.4, 0.6, 0.2)`.

    Examples
    --------
    >>> jr.datasets.bivariate_pareto()
    Pairs(30 pairs, 2 tied, 0 censored lifetimes)
    """
    x, y = np.loadtxt(_content("bivariate_pareto").splitlines(), delimiter=",", skiprows=1).T
    return Pairs(x, y)


def _content(name: str) -> bytes:
    return resources.files(__name__).joinpath(f"{name}.csv").read_bytes()
