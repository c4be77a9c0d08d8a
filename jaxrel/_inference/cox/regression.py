"""From a fleet to a `CoxFit`."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from ..._core.backend import on_host
from ..._core.errors import DataError, ModelError, warn
from ..._core.results import Status
from ..._data.fleet import Fleet
from ..._data.kinds import as_fleet
from ..._data.names import cell_text, listed
from ..._models.covariates import Covariates
from ..arguments import require_choice
from ..clusters import clusters_of, summed_by
from .likelihood import Partial, evaluate
from .result import CoxFit
from .spells import Options, Spells, spells_of

# Along a runaway a Newton step gains a factor of e, so about 28 reach the tolerance of 1e-12. This
# is twice that.
_MOST_STEPS = 60
# Newton's method stops on a runaway once the information along it is about 1e-12.
_VANISHED = 1e-9


@on_host
def cox(
    fleet: Fleet,
    covariates: Sequence[str] | Mapping[str, object],
    *,
    ties: Literal["efron", "breslow"] = "efron",
    clock: Literal["ages", "gaps"] = "ages",
    by_failure: bool | int = False,
    strata: str | Sequence[str] = (),
    cause: str | None = None,
    unobserved: Literal["recorded"] | None = None,
    cluster: str | None = None,
) -> CoxFit:
    """Estimate how covariates multiply the rate of failure, with no form assumed for the baseline.

    By default this is the model of Andersen and Gill (1982). With `by_failure` it is that of
    Prentice, Williams and Peterson (1981), PWP.

    Parameters
    ----------
    fleet
        The histories. Maintenance has no effect, unless a covariate carries it.
    covariates
        Columns, as in `RepairProcess`. They may change with age, or be categorical.
    ties
        The approximation for failures at one time.
    clock
        Whether the baseline runs on the age, or on the gap since the last failure.
    by_failure
        True gives the first, second, third failure and so on a baseline each. A number pools the
        failures from that one on.
    strata
        Columns whose values each get a baseline.
    cause
        Count only the failures with this label in the column `cause`.
    unobserved
        "recorded" says that the table lists every failure outside observation. After a delayed
        entry or a pause, the gaps and the numbers of the failures need that.
    cluster
        A column whose groups of systems are independent, for the robust covariance.

    Returns
    -------
    CoxFit
        With `params`, `interval(name)`, `summary()`, `baseline(times)` and `proportionality()`.

    Examples
    --------
    >>> model = jr.RepairProcess(jr.Exponential(), covariates={"load": 1.0})
    >>> design = jr.Design(40, 5.0, covariates={"load": np.arange(40) % 2})
    >>> fit = jr.cox(jr.simulate(model, design, key=0), ["load"])
    >>> round(fit.params["load"])
    1
    """
    fleet = as_fleet(fleet, "cox")
    require_choice("ties", ties, ("efron", "breslow"))
    require_choice("clock", clock, ("ages", "gaps"))
    if unobserved is not None:
        require_choice("unobserved", unobserved, ("recorded",))
    if not isinstance(by_failure, int | np.integer) or by_failure < 0:
        raise ValueError(f"by_failure must be True, False or a whole number, not {by_failure!r}.")
    strata = (strata,) if isinstance(strata, str) else tuple(strata)
    options = Options(
        ties,
        clock,
        by_failure,
        strata,
        cause if cause is None else cell_text(cause),
        unobserved,
        cluster,
    )
    if not isinstance(cluster, str | None):
        raise ValueError(f"cluster must be the name of a column, not {cluster!r}.")
    groups = np.arange(len(fleet)) if cluster is None else clusters_of(fleet, cluster)
    terms = Covariates.of(covariates).prepare(fleet)
    terms.check(fleet)
    names = sorted(terms.coefficients)
    if not names:
        raise ModelError("cox needs a covariate that varies. For the baseline alone, use mcf.")
    terms = terms.replaced(coefficients={name: terms[name] for name in names})
    spells = spells_of(fleet, terms, options)
    estimate, at, step, spreads = _maximise(spells, names)

    messages = []
    status = Status.CONVERGED
    # At a maximum the next step is rounding, and along a runaway it stays near 1.
    running = np.abs(step * spreads) > 1e-3
    if running.any():
        status = Status.NO_MAXIMUM
        messages.append(
            f"The coefficient of {listed(np.array(names)[running].tolist())} runs to infinity: at "
            "every failure, the system that failed had the highest value of those at risk, or the "
            "lowest. It has no confidence interval, and any others hold in that limit. Merge "
            "levels, or leave the covariate out."
        )
        warn(messages[0])
    # The information vanishes along a direction that runs away, and the rest is that of the limit.
    sizes, directions = np.linalg.eigh(at.information / np.outer(spreads, spreads))
    kept = sizes > (_VANISHED * spells.failures.size if running.any() else 0.0)
    directions = directions[:, kept] / spreads[:, None]
    inverse = directions / sizes[kept] @ directions.T
    influence = summed_by(groups, at.influence[: len(fleet)] @ inverse)
    deviations = np.where(running, np.nan, spells.deviations)
    sizes = np.outer(deviations, deviations)
    return CoxFit(
        covariates=terms.replaced(
            coefficients=dict(zip(names, estimate / spells.deviations, strict=True))
        ),
        data=fleet,
        options=options,
        log_likelihood=float(at.value),
        covariance=inverse / sizes,
        robust_covariance=influence.T @ influence / sizes,
        status=status,
        messages=tuple(messages),
    )


def _maximise(
    spells: Spells, names: list[str]
) -> tuple[np.ndarray, Partial, np.ndarray, np.ndarray]:
    """Maximise the concave partial likelihood, by Newton's method with step halving.

    It also gives the step that would come next, and each covariate's spread within the risk sets.
    A step is measured by that, as the spread between them says nothing of the coefficient.
    """
    estimate = np.zeros(len(names))
    at = evaluate(estimate, spells.rows)
    sizes, directions = np.linalg.eigh(at.information)
    # The covariates are standardised, so each failure adds about 1, and this is rounding.
    flat = sizes < 1e-12 * spells.failures.size
    if flat.any():
        lost = np.array(names)[np.abs(directions[:, flat]).sum(axis=1) > 1e-4].tolist()
        raise DataError(
            f"The baseline absorbs {listed(lost)}: alone or in a sum, the value is the same for "
            "all systems at risk at each failure. Leave out one that is constant, collinear with "
            "others, or fixed by the strata or the clock."
        )
    spreads = np.sqrt(np.diagonal(at.information) / spells.failures.size)
    for _ in range(_MOST_STEPS):
        scaled = at.information / np.outer(spreads, spreads)
        scaled_step, *_ = np.linalg.lstsq(scaled, at.score / spreads, 1e-15)
        step = scaled_step / spreads
        if step @ at.score < 1e-12:
            break
        # A first trial moves no log risk by more than 5 spreads, and 30 halvings leave 1e-9 of it.
        for share in min(1.0, 5 / np.abs(step * spreads).max()) * 0.5 ** np.arange(30):
            tried = evaluate(estimate + share * step, spells.rows)
            if np.isfinite(tried.value) and tried.value >= at.value - 1e-12 * abs(at.value):
                estimate = estimate + share * step
                at = tried
                break
        else:
            break
    return estimate, at, step, spreads
