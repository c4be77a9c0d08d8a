"""The figures of a simulation table, each with its Monte Carlo standard error."""

import warnings

import numpy as np

# The p-value of the Shapiro-Wilk test is known only up to this sample size.
_MOST_FOR_NORMALITY = 5000


def mean_with_error(name: str, values: np.ndarray) -> dict[str, float]:
    """Return a mean under `name`, and its Monte Carlo standard error under `name`_se."""
    count = len(values)
    with np.errstate(invalid="ignore", over="ignore"):
        mean = np.mean(values) if count else np.nan
        error = np.std(values, ddof=1) / np.sqrt(count) if count > 1 else np.nan
    return {name: float(mean), f"{name}_se": float(error)}


def accuracy(estimates: np.ndarray, truth: float) -> dict[str, float]:
    """Return the mean, bias, variance and mean squared errors of some estimates."""
    count = len(estimates)
    with np.errstate(all="ignore"):
        errors = estimates - truth
        mean = mean_with_error("mean", estimates)
        deviations = (estimates - mean["mean"]) ** 2 * np.divide(count, count - 1)
        return {
            "truth": truth,
            **mean,
            **mean_with_error("bias", errors),
            **mean_with_error("variance", deviations),
            **mean_with_error("mse", errors**2),
            **mean_with_error("relative_squared_error", (errors / (truth or np.nan)) ** 2),
        }


def spread(accuracy: dict[str, float], standard_errors: np.ndarray) -> dict[str, float]:
    """The root mean squared error, and the mean of the standard errors that were reported."""
    rmse = float(np.sqrt(accuracy["mse"]))
    return {
        "rmse": rmse,
        "rmse_se": accuracy["mse_se"] / (2 * rmse) if rmse else 0.0,  # by the delta method
        **mean_with_error("mean_standard_error", standard_errors[~np.isnan(standard_errors)]),
    }


def coverage(limits: np.ndarray, truth: float) -> dict[str, float]:
    """Return the coverage and the mean length. An interval that is NaN counts as a miss."""
    lower, upper = limits.T
    given = ~np.isnan(limits).any(axis=1)
    covers = np.where(np.isnan(truth), np.nan, (lower <= truth) & (truth <= upper))
    with np.errstate(invalid="ignore"):
        lengths = (upper - lower)[given]
    return {
        **mean_with_error("coverage", covers),
        **mean_with_error("length", lengths),
        "no_interval": int(np.count_nonzero(~given)),
    }


def normality(estimates: np.ndarray) -> dict[str, float]:
    """Test the estimates for normality, by Shapiro and Wilk's test."""
    from scipy.stats import shapiro

    sample = estimates[:_MOST_FOR_NORMALITY]
    statistic = p_value = np.nan
    if len(sample) >= 3 and np.isfinite(sample).all() and np.ptp(sample) > 0:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            statistic, p_value = shapiro((sample - np.median(sample)) / np.ptp(sample))
    return {"shapiro_wilk": float(statistic), "normality_p": float(p_value)}
