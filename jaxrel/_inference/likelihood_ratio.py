"""The likelihood-ratio test."""

import math
from collections.abc import Mapping
from typing import Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from .._core.arrays import Vector
from .._core.backend import on_host
from .._core.errors import ModelError, warn
from .._core.keys import Key
from .._core.layout import Layout, values_of
from .._core.results import Status, TestResult
from .._data.history import Block
from .._execution.tasks import Task
from .._models.likelihood import block_log_likelihood, log_likelihood
from .._models.model import AbstractModel, require_model
from .._pure.refits import Refitted
from .arguments import require_choice
from .comparison import different_observations, require_same_data
from .confidence.calibration import Calibration, refit, tail_share
from .fit_result import Fit
from .nesting import Embedding, all_matter, embed, typical_member

# Log-likelihoods this close are one value: a thousandth of the last digit that a fit prints.
_SAME = 1e-6
_CALIBRATE = 'method="calibrated" simulates its distribution.'


@on_host
def likelihood_ratio_test(
    null: Fit | AbstractModel | Mapping[str, float],
    alternative: Fit,
    *,
    method: Literal["chi-squared", "calibrated"] = "chi-squared",
    replicates: int = 2000,
    key: Key = 0,
) -> TestResult:
    """Test a hypothesis against a fit of a wider model.

    Parameters
    ----------
    null
        A fit, to the same data, of a model nested in the alternative; a dict of values for some
        of the alternative's parameters, with the rest refitted; or a model, for a single point.
    alternative
        The wider fit.
    method
        "calibrated" simulates the distribution of the statistic under the null. It holds for few
        failures, on bounds, and for models that are not nested. For one parameter held inside its
        range it doubles the smaller tail of the signed root, so that it agrees with `Fit.interval`.
    replicates, key
        For "calibrated": the number of data sets, and an int or a JAX key.

    Returns
    -------
    TestResult
        With twice the log of the likelihood ratio as its `statistic`.

    Notes
    -----
    Where the null lies on a bound, as minimal repair does at q = 1, the statistic follows an
    even mixture of two chi-squared distributions (Self and Liang 1987). On several bounds at once
    that mixture gives an upper limit of the p-value. Models that are not nested have no such
    distribution, so they get a warning and a p-value of NaN.

    Examples
    --------
    >>> fit = jr.fit(jr.RepairProcess(jr.Weibull()), jr.datasets.boeing())
    >>> jr.likelihood_ratio_test({"shape": 1}, fit).method
    'likelihood ratio, chi-squared(1)'
    """
    require_choice("method", method, ("chi-squared", "calibrated"))
    if not isinstance(alternative, Fit):
        raise TypeError("The alternative must be a Fit: likelihood_ratio_test(null, alternative).")
    if any(isinstance(fit, Fit) and fit._penalty is not None for fit in (null, alternative)):
        raise ModelError(
            "The likelihood ratio of a penalised fit has no known distribution. Rank such fits "
            "with compare(), which counts their effective parameters."
        )
    surface = alternative._surface
    calibrated = method == "calibrated"
    if isinstance(null, Fit):
        require_same_data([null, alternative])
        if calibrated:
            null = _held_values(null, alternative) or null
    if isinstance(null, Mapping):
        stray = [name for name in null if name not in alternative.free]
        if stray:
            raise ModelError(f"{stray} are not among the free parameters {alternative.free}.")
        held = surface.problem.holding(null, alternative.model)
        model = surface.layout.build(held.values)
        under_null = float(held.log_likelihood)
        freedom = len(null)
        if surface.layout.has_ties:
            still_free = surface.problem.setup_holding(null, model).coordinates.box.free
            freedom = int(surface.problem.coordinates.box.free.sum() - still_free.sum())
    elif isinstance(null, Fit):
        model = null.model
        under_null = null.log_likelihood
        freedom = round(alternative.effective_parameters - null.effective_parameters)
    else:
        model = require_model(null)._prepare(alternative.data)
        under_null = float(log_likelihood(model, alternative.data))
        freedom = round(alternative.effective_parameters)
    fault = different_observations([model, alternative.model], alternative.data)
    if fault:
        raise ModelError(fault)

    statistic = 2 * (alternative.log_likelihood - under_null)
    statistic = 0.0 if abs(statistic) <= _SAME else statistic
    if not calibrated and (freedom < 1 or statistic < -100 * _SAME):
        raise ModelError(
            "The null is not nested in the alternative: it "
            + ("has no fewer free parameters" if freedom < 1 else "has the higher likelihood")
            + ". Pass the smaller model first, or use compare()."
        )
    for fit in (null, alternative):
        if isinstance(fit, Fit) and not (
            fit._surface.has_limits if calibrated else fit.status.is_proper
        ):
            warn(f"The p-value is unreliable: a fit's status is '{fit.status}'.")
    if calibrated:
        p_value = _calibrated(
            null, model, alternative, statistic, Calibration(surface, replicates, key)
        )
        name = f"likelihood ratio, calibrated on {replicates:,} data sets"
        return TestResult(statistic, p_value, name, freedom)
    if surface.problem.setup.change_points:
        warn(f"With a change point the statistic need not be chi-squared. {_CALIBRATE}")
    if isinstance(null, Mapping):
        embedding = Embedding(
            _bounds_met(null, alternative), all_matter(surface, held.values, null)
        )
        return _by_chi_squared(max(statistic, 0.0), freedom, embedding)
    member = typical_member(null._surface) if isinstance(null, Fit) else model
    return _by_chi_squared(max(statistic, 0.0), freedom, embed(member, surface))


def _by_chi_squared(statistic: float, freedom: int, embedding: Embedding | None) -> TestResult:
    """Refer the statistic to a chi-squared distribution, or on a bound to a mixture of two."""
    from scipy.special import chdtrc

    if embedding is None:
        warn(
            "The null is not nested in the alternative: no values of the alternative's parameters "
            "give its likelihood, so the statistic is not chi-squared. compare() ranks such "
            f"models, and {_CALIBRATE}"
        )
        return TestResult(statistic, math.nan, "likelihood ratio of models that are not nested")
    if not embedding.identified:
        warn(
            "Under the null a parameter of the alternative has no effect, so the statistic is not "
            f"chi-squared and the p-value is unreliable. {_CALIBRATE}"
        )
    p_value = chdtrc(freedom, statistic)
    name = f"chi-squared({freedom})"
    if embedding.bounds_met:
        fewer = chdtrc(freedom - 1, statistic) if freedom > 1 else float(statistic == 0)
        p_value = (p_value + fewer) / 2
        name = f"even mixture of chi-squared({freedom - 1}) and {name}, as the null is on a bound"
        if embedding.bounds_met > 1:
            name += " (conservative: on several)"
    return TestResult(statistic, float(p_value), f"likelihood ratio, {name}", freedom)


def _calibrated(
    null: Fit | AbstractModel | Mapping[str, float],
    model: AbstractModel,
    alternative: Fit,
    statistic: float,
    calibration: Calibration,
) -> float:
    """Return the p-value by a parametric bootstrap from `model`, the best fit under the null."""
    if isinstance(null, Mapping) and len(null) == 1 and not _bounds_met(null, alternative):
        ((name, value),) = null.items()
        roots = calibration.roots_holding(name, values_of(model))
        root = math.copysign(math.sqrt(max(statistic, 0.0)), alternative.params[name] - value)
        return min(1.0, 2 * min(tail_share(roots, root), tail_share(-roots, -root)))
    if isinstance(null, Mapping):
        task = refit(alternative._surface.problem.setup_holding(null, model))
    elif isinstance(null, Fit):
        task = refit(null._surface.problem.setup)
    else:
        task = Task(model, SimpleHypothesis(Layout.of(model), values_of(model)))
    simulated, _, _ = calibration.simulate(model, task)
    return tail_share(simulated, statistic)


class SimpleHypothesis(eqx.Module):
    """The log-likelihood of a simple hypothesis, and its values."""

    layout: Layout = eqx.field(static=True)
    values: Vector

    def __call__(self, blocks: tuple[Block, ...]) -> Refitted:
        model = self.layout.build(self.values)
        total = jnp.asarray(sum(block_log_likelihood(model, block) for block in blocks))
        return Refitted(jnp.int8(Status.CONVERGED), total, self.values)


def _held_values(null: Fit, alternative: Fit) -> dict[str, float]:
    """The further values that a fit of the same model holds."""
    same = (
        Layout.of(null.model) == Layout.of(alternative.model) and null.bounds == alternative.bounds
    )
    if not same or any(
        name not in null.fixed or null.params[name] != alternative.params[name]
        for name in alternative.fixed
    ):
        return {}
    return {name: null.params[name] for name in null.fixed if name in alternative.free}


def _bounds_met(values: Mapping[str, float], alternative: Fit) -> int:
    """Count the held values that lie on a bound of the alternative."""
    coordinates, layout = alternative._surface.problem.coordinates, alternative._surface.layout
    ends = np.stack([coordinates.lower, coordinates.upper], axis=1)
    return sum(bool(value in ends[layout.index(name)]) for name, value in values.items())
