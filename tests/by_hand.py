"""Likelihoods of several causes and of scrapping, as plain loops and SciPy integrals."""

import numpy as np
from scipy import integrate, stats

import jaxrel as jr


def weibull(scale, shape):
    """The hazard and its integral."""
    return (lambda t: shape / scale * (t / scale) ** (shape - 1)), (lambda t: (t / scale) ** shape)


def fleet_of(histories, **by_system):
    """From lists of (time, label), where a label that is no event of the table is a cause."""
    events = ("end", "entry", "pause", "resume", "scrapped", "pm")
    rows = [(i, time, label) for i, own in enumerate(histories) for time, label in own]
    table = {
        "system": [i + 1 for i, _, _ in rows],
        "time": [time for _, time, _ in rows],
        "event": [label if label in events else "failure" for _, _, label in rows],
        "cause": ["" if label in events else label for _, _, label in rows],
    }
    columns = {name: [values[i] for i, _, _ in rows] for name, values in by_system.items()}
    return jr.Fleet.from_frame(table | columns, cause="cause")


def failures(history, laws, kept, factors=None):
    """The log intensities at the failures, their number, and the integral of the intensity.

    `kept[label][cause]` is the share of that cause's age that an event keeps. A label of several
    letters that is not a cause may be any of the causes that those letters name.
    """
    factors = factors or dict.fromkeys(laws, 1.0)
    ages, now, logs, count, exposure = dict.fromkeys(laws, 0.0), 0.0, 0.0, 0, 0.0
    for time, label in history:
        for cause, (_, cumulative) in laws.items():
            before, ages[cause] = ages[cause], ages[cause] + time - now
            exposure += (
                factors[cause] * (cumulative(ages[cause]) - cumulative(before)) * (label != "entry")
            )
        if label not in ("end", "entry", "scrapped", "pm"):
            logs += np.log(sum(factors[cause] * laws[cause][0](ages[cause]) for cause in label))
            count += 1
        ages = {cause: age * kept.get(label, {}).get(cause, 1.0) for cause, age in ages.items()}
        now = time
    return logs, count, exposure


def over_gamma(function, variance):
    """The mean of a function of a gamma frailty."""
    law = stats.gamma(1 / variance, scale=variance)

    def integrand(x):
        return function(np.exp(x)) * np.exp(law.logpdf(np.exp(x)) + x)

    return integrate.quad(integrand, -200, 6, points=[-20, -5, -1, 0, 1], epsabs=0, limit=200)[0]


def joint(history, found, law, variance, alpha):
    """One system's log-likelihood, from `failures` and the law of scrapping."""
    (logs, count, exposure), (end, label) = found, history[-1]
    scrapped, entry = label == "scrapped", history[0][0] * (history[0][1] == "entry")

    def likelihood(z):
        return z ** (count + alpha * scrapped) * np.exp(-z * exposure - z**alpha * law[1](end))

    lasted = over_gamma(lambda z: np.exp(-(z**alpha) * law[1](entry)), variance)
    return logs + scrapped * np.log(law[0](end)) + np.log(over_gamma(likelihood, variance) / lasted)
