"""Weibull hazards with a reduction of age in NumPy alone, as a second route."""

import numpy as np
from scipy import optimize, stats
from scipy.special import logsumexp


def ages(fleet, kept):
    """The virtual age at the start and at the end of each row's spell, as (rows, ...) arrays.

    `kept` has the share of the whole age that each kind of row keeps, from failures on.
    """
    shares = np.stack(np.broadcast_arrays(1.0, *kept))[fleet.kind]
    starts, ranks = (
        np.zeros(shares.shape),
        np.arange(len(shares)) - fleet.offsets[fleet.system_index],
    )
    for rank in range(1, ranks.max() + 1):
        before = np.flatnonzero(ranks == rank) - 1
        starts[before + 1] = (starts[before].T + fleet.gap[before]).T * shares[before]
    return starts, (starts.T + fleet.gap).T


def sums(fleet, shape, kept):
    """The exposure at a scale of 1, and the sum of the log hazards there."""
    start, end = ages(fleet, [share + 0 * shape for share in kept])
    failed = fleet.kind == 1
    log_hazards = failed.sum() * np.log(shape) + (shape - 1) * np.log(end[failed]).sum(axis=0)
    return (end**shape - start**shape).sum(axis=0), log_hazards


def height(fleet, shape, kept, scale=None):
    """The log-likelihood, by default at the best scale."""
    with np.errstate(all="ignore"):
        (exposure, log_hazards), count = sums(fleet, shape, kept), fleet.n_failures
        rate = count / exposure if scale is None else scale**-shape
        return np.nan_to_num(count * np.log(rate) - rate * exposure + log_hazards, nan=-np.inf)


def highest(fleet, count, random, held=None, starts=12):
    """The greatest log-likelihood over the shape and `count` shares kept, from many starts.

    `held` is ("scale" or "shape" or the position of a share, its value).
    """
    which, value = held or (None, None)

    def at(points):
        log_shape, *kept = points
        if isinstance(which, int):
            kept[which] = value + 0 * log_shape
        shape = value + 0 * log_shape if which == "shape" else np.exp(log_shape)
        return height(fleet, shape, kept, value if which == "scale" else None)

    draws = 4000
    near_an_end = 10.0 ** random.uniform(-5, 0, (count, draws))
    shares = [random.uniform(size=(count, draws)), near_an_end, 1 - near_an_end, 0, 1]
    kept = np.choose(random.choice(5, (count, draws), p=[0.4, 0.15, 0.05, 0.2, 0.2]), shares)
    points = np.vstack([random.uniform(-1.5, 2.5, draws), kept])
    order = np.argsort(-at(points))
    chosen = [*order[: starts // 2], *random.choice(order[: draws // 5], starts // 2)]
    limits = np.array([(-4, 4.5)] + [(0, 1)] * count)

    def loss(x):
        steps = np.diag(np.where(x > limits[:, 1] - 1e-6, -1e-8, 1e-8))
        values = -np.maximum(at(np.column_stack([x, x[:, None] + steps])), -1e6)
        return values[0], (values[1:] - values[0]) / np.diagonal(steps)

    ends = (optimize.minimize(loss, points[:, i], jac=True, bounds=limits) for i in chosen)
    return max(-end.fun for end in ends)


def posterior(fleet, count, random, kijima=True):
    """Draws of (scale, shape, q) under a prior that is flat in q and in the logs of the others."""
    log_shapes, shares = np.linspace(-3, 3.5, 400), (np.arange(200) + 0.5) / 200
    shape, q = (x.ravel() for x in np.meshgrid(np.exp(log_shapes), shares if kijima else 1.0))
    (exposure, log_hazards), failures = sums(fleet, shape, [q]), fleet.n_failures
    mass = log_hazards - failures * np.log(exposure) - np.log(shape)
    cell = random.choice(shape.size, count, p=np.exp(mass - logsumexp(mass)))
    rate = random.gamma(failures, 1 / exposure[cell])
    return rate ** (-1 / shape[cell]), shape[cell], q[cell]


def future_counts(fleet, scale, shape, q, horizon, random):
    """The fleet's failures over the horizon under Kijima II, once for each draw."""
    last, total = fleet.offsets[1:] - 1, np.zeros(len(scale))
    for age, kind in zip(ages(fleet, [q])[1][last], fleet.kind[last], strict=True):
        age, left = age * (q if kind == 1 else 1), np.full(len(scale), float(horizon))
        for _ in range(3000):
            reached = scale * ((age / scale) ** shape + random.exponential(size=len(q))) ** (
                1 / shape
            )
            left -= reached - age
            if not (left > 0).any():
                break
            total, age = total + (left > 0), q * reached
    return total


def power_law_quantiles(times, end, horizon, probabilities):
    """The exact predictive quantiles under minimal repair, for systems all watched to one age."""
    count, spread = len(times), np.log(end / np.asarray(times)).sum()
    shapes = stats.gamma(count - 1, scale=1 / spread).ppf((np.arange(2000) + 0.5) / 2000)
    chance = (1 + horizon / end) ** -shapes

    def quantile(probability):
        def excess(k):
            return stats.nbinom.cdf(np.floor(k), count, chance).mean() - probability

        enough = next(4.0**power for power in range(40) if excess(4.0**power) > 0)
        return 0 if excess(0) >= 0 else round(optimize.bisect(excess, 0, enough, xtol=0.01))

    return [quantile(probability) for probability in probabilities]
