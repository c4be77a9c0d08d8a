"""The exact sampling distributions of a power-law NHPP (Crow 1974 and 1982; MIL-HDBK-189C)."""

import functools

import numpy as np

from .._inference.quantity import solve_rising

# Of a trapezoid rule over about 16 standard deviations or more of a smooth integrand. The sum is
# cheap, so they are many.
_NODES = 801


def mtbf_factor(failures: int, at_a_failure: bool, confidence: float) -> float:
    """The true MTBF stays below this multiple of the demonstrated one, with this confidence."""
    if at_a_failure:
        chance = functools.partial(_product_of_gammas, failures)
    else:
        # The count is discrete, so each limit includes the count seen, and is conservative.
        least = failures + 1 if confidence < 0.5 else failures
        if least == 1:
            return np.inf
        chance = functools.partial(_count_reaches, least)
    return failures**2 / solve_rising(chance, 1 - confidence, failures**2)


def _product_of_gammas(count: int, limit: float) -> float:
    """P(Gamma(count) x Gamma(count - 1) <= limit), summed over the log of the second."""
    from scipy.special import gammainc, gammainccinv, gammaincinv, softmax

    size = count - 1
    second = np.geomspace(gammaincinv(size, 1e-15), gammainccinv(size, 1e-15), _NODES)
    return float(softmax(size * np.log(second) - second) @ gammainc(count, limit / second))


def _count_reaches(least: int, y: float) -> float:
    """P(K >= least), where P(K = j) is in proportion to y^j / (j! (j - 1)!) from j = 1 on."""
    from scipy.special import gammaln, softmax

    centre = np.sqrt(y)
    # The standard deviation of K is below the root of its centre, so the tails left out are far
    # below rounding.
    reach = 12 * np.sqrt(centre) + 30
    counts = np.arange(max(int(centre - reach), 1), int(centre + reach))
    chances = softmax(counts * np.log(y) - gammaln(counts + 1) - gammaln(counts))
    return float(chances[counts >= least].sum())


def cramer_von_mises(logs: np.ndarray) -> np.ndarray:
    """The statistic of each row of log(T / t), with the unbiased shape."""
    count = logs.shape[-1]
    shares = np.sort(np.exp(-logs * (count - 1) / logs.sum(axis=-1, keepdims=True)))
    return 1 / (12 * count) + np.sum((shares - (np.arange(count) + 0.5) / count) ** 2, axis=-1)
