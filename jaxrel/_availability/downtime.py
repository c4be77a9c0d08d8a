"""The chance that a unit is down: by the renewal equation where it holds, else by simulation.

Both find the mean failures at each node of an even lattice on the calendar, and convolve them with
the chance that a repair lasts. A duration is split between its two nearest nodes so that its mean
is kept, which stays right when repairs are far shorter than the lattice's step.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._core.errors import ModelError, warn
from .._core.keys import as_key
from .._core.layout import Layout
from .._core.numerics import select
from .._data.fleet import FAILURE
from .._future.continuations import Run
from .._future.new_systems import Life
from .._future.paths import MOST_STEPS
from .._models.implied import as_process
from .._runtime.programs import Effort, Program
from .._runtime.threads import side_by_side
from .._simulation.plan import Plan
from .._simulation.stepping import Agenda, Outcome, Progress, step_draws

# Steps of the lattice over a horizon: a power of 2 for the FFT. Half as many check the result.
NODES = 4096
# The tilt at the far end. What wraps around a transform four times as long is then exp(-40), and
# undoing the tilt raises rounding by exp(10).
_DAMPING = 10.0
# Shares of the horizon at which a spline is fitted to the mean count: dense where a new unit
# settles.
_READINGS = np.linspace(0, 1, 49) ** 2
# The table of repair times spans chances from 1e-6 of being shorter to 4e-15 of being longer.
_LOG_HAZARDS = np.linspace(-14, 3.5, 256)
# One compiled shape. The batches make 8,192 paths, the default of the other decisions, and their
# spread gives the Monte Carlo error to about 13%.
_RUNS_A_CALL = 256
_BATCHES = 32
# Under each draw of the parameters. So few suffice because all draws share their random numbers.
_PATHS = 64
# Errors above these shares of the downtime draw a warning. They are a choice of what is worth
# saying. The first steps of a lattice are not judged.
_LATTICE_ERROR, _SIMULATION_ERROR = 0.005, 0.03


def by_renewals(ups: list[Life], downs: list[Life], horizon: float) -> np.ndarray:
    """The unavailability at `NODES + 1` even times, for each pair of distributions.

    A lattice of half as many nodes checks the first pair.
    """
    found = np.array([_renewals(*pair, horizon, NODES) for pair in zip(ups, downs, strict=True)])
    coarse, fine = _renewals(ups[0], downs[0], horizon, NODES // 2), found[0, ::2]
    if np.abs(coarse - fine)[NODES // 32 :].max() > _LATTICE_ERROR * fine.max():
        warn(
            "The lives are too regular, for so long a time, to follow each cycle. The availability "
            "at one moment may be off by some percent of the downtime; its mean is not."
        )
    return found


def _renewals(up: Life, down: Life, horizon: float, nodes: int) -> np.ndarray:
    """Solve the renewal equation of an alternating process by FFT, with exponential tilting."""
    from scipy.fft import irfft, rfft

    step = horizon / nodes
    damping = np.exp(-_DAMPING * np.arange(nodes + 1) / nodes)
    fails, ends = (rfft(x.on_lattice(step, nodes + 1) * damping, 4 * nodes) for x in (up, down))
    failures = irfft(fails / (1 - fails * ends))[: nodes + 1] / damping
    return _still_down(failures, down, step)


def _still_down(failures: np.ndarray, down: Life, step: float) -> np.ndarray:
    """Convolve the mean failures at each node with the probability that a repair lasts."""
    from scipy.fft import irfft, rfft

    count = len(failures)
    lasting = np.diff(down.time_lived(step * (np.arange(count) + 0.5)), prepend=0.0) / step
    size = 4 * (count - 1)
    chances = irfft(rfft(failures, size) * rfft(lasting, size))[:count]
    chances[0] = 0.0  # a unit starts up
    return np.clip(chances, 0, 1)


def by_simulation(
    plan: Plan, values: np.ndarray, downs: list[Life], horizon: float, words: np.ndarray
) -> np.ndarray:
    """As `by_renewals`, for each row of parameter `values`. The first row is the estimate."""
    from scipy.interpolate import CubicSpline

    tables = np.array([down.log_quantiles(_LOG_HAZARDS) for down in downs])
    ages = horizon * _READINGS
    step = horizon / NODES
    edges = np.append(0.0, step * (np.arange(NODES + 1) + 0.5))

    def chances(means: np.ndarray, down: Life) -> np.ndarray:
        if not np.isfinite(means).all():
            return np.ones(NODES + 1)
        return _still_down(np.diff(CubicSpline(ages, means)(edges)), down, step)

    run = functools.partial(_mean_failures, plan, ages, words)
    streams = np.arange(_BATCHES * _RUNS_A_CALL)
    at_estimate = np.zeros_like(streams)
    paths = run(values[at_estimate], tables[at_estimate], streams)
    if not np.isfinite(paths).all():
        raise ModelError("The unit has too many failures in that time to simulate. Shorten it.")
    batches = np.array([chances(x.mean(axis=0), downs[0]) for x in np.split(paths, _BATCHES)])
    found = [batches.mean(axis=0)]
    error = batches.std(axis=0) / np.sqrt(_BATCHES)
    if error[NODES // 16 :].max() > _SIMULATION_ERROR * found[0].max():
        warn(
            "The simulated availability at one moment is rough: its error is up to "
            f"{error.max() / found[0].max():.0%} of the downtime."
        )
    if len(values) > 1:
        # Control variate: dividing by the paths' error at the estimate lets few serve each draw.
        rows = np.repeat(np.arange(len(values)), _PATHS)
        few = run(values[rows], tables[rows], np.tile(np.arange(_PATHS), len(values)))
        rises = np.diff(few.reshape(len(values), _PATHS, -1).mean(axis=1))
        wanted = np.diff(paths.mean(axis=0))
        rises *= np.divide(wanted, rises[0], out=np.ones_like(wanted), where=rises[0] > 0)
        means = np.pad(np.cumsum(rises, axis=1), ((0, 0), (1, 0)))
        lost = np.count_nonzero(~np.isfinite(means[:, -1]))
        if lost:
            warn(f"Under {lost:,} draws of the parameters failures ran away: those count as down.")
        found += map(chances, means[1:], downs[1:])
    return np.array(found)


def _mean_failures(
    plan: Plan, ages: np.ndarray, words: np.ndarray, *runs: np.ndarray
) -> np.ndarray:
    """The cumulative intensity of each simulated path at each age.

    `runs` are the parameter values, the log quantiles of the repair time and the random stream,
    each with a row for each path.
    """
    count = len(runs[0])
    layout = Layout.of(plan.model)
    program = Program(_run_all, Effort.SOME)
    agenda = plan.agenda(rows=1)

    def call(first: int) -> np.ndarray:
        chosen = np.minimum(np.arange(first, first + _RUNS_A_CALL), count - 1)
        return np.asarray(program(layout, agenda, ages, words, tuple(x[chosen] for x in runs)))

    calls = [functools.partial(call, first) for first in range(0, count, _RUNS_A_CALL)]
    return np.concatenate(side_by_side(calls))[:count]


def _run_all(
    layout: Layout, agenda: Agenda, ages: Array, words: Array, runs: tuple[Array, ...]
) -> Array:
    agenda = jax.tree.map(lambda values: values[..., 0], agenda)

    def one(values: Array, table: Array, stream: Array) -> Array:
        failure_key, repair_key = jax.random.split(jax.random.fold_in(as_key(words), stream))
        process = as_process(layout.build(values), 0)
        budget, steps = jnp.zeros(()), jnp.asarray(MOST_STEPS)
        run = Run(process, agenda, failure_key, ages, budget, steps, counted=jnp.asarray(False))
        return _compensators_on_the_calendar(run, table, repair_key)

    return jax.vmap(one)(*runs)


_Carry = tuple[Progress, Array, Array, Array, Array, Array]


def _compensators_on_the_calendar(run: Run, log_repairs: Array, key: Array) -> Array:
    """The intensity's integral up to each date, when the unit's clock stands during repairs."""
    positions = jnp.arange(run.ages.size)

    def advance(carry: _Carry) -> _Carry:
        at, index, position, total, idle, totals = carry
        following, row = run.step(at, index)
        age = run.ages[position] - idle
        reads = (age <= row.time) | (row.kind != FAILURE)
        length = jnp.where(reads, jnp.maximum(age - at.time, 0.0), row.gap)
        reached = (
            total + run.process._spell(at.state, row.replace(time=at.time).after(length)).integral
        )
        exposure, _ = step_draws(key, index)
        repair = jnp.exp(jnp.interp(jnp.log(exposure), _LOG_HAZARDS, log_repairs))
        moved = select(
            reads,
            (at, index, position + 1, total, idle),
            (following, index + 1, position, reached, idle + repair),
        )
        sound = following.outcome <= Outcome.EXHAUSTED
        reading = jnp.where(sound, reached, jnp.nan)
        return *moved, jnp.where(reads & (positions == position), reading, totals)

    def unfinished(carry: _Carry) -> Array:
        at, index, position, *_ = carry
        return run.goes_on(at, index) & (position < positions.size)

    count, zero = jnp.zeros((), int), jnp.zeros(())
    start = (run.start, count, count, zero, zero, jnp.full(positions.size, jnp.nan))
    *_, totals = lax.while_loop(unfinished, advance, start)
    return totals
