"""One chain of BlackJAX's NUTS with Stan's warm-up, in short calls that Ctrl-C can stop."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._core.arrays import Matrix, Numbers, Vector
from .._core.keys import as_key
from .._core.numerics import select
from .._runtime.programs import Effort, Program
from .._runtime.threads import is_cancelled
from .density import Density

# With more parameters the mass matrix is diagonal: a dense one would have more entries than the
# usual warm-up has draws in a window.
_MOST_WITH_A_DENSE_METRIC = 30
_STEPS_A_CALL = 10  # Ctrl-C is heard only between calls
# Stan's fast windows tune the step size, and its slow ones the mass matrix too.
_FAST, _SLOW, _SAMPLING = range(3)


class Whitened(eqx.Module):
    """The density in units of its spread at the mode."""

    density: Density
    mode: Vector
    root: Matrix

    def __call__(self, position: Numbers) -> Array:
        return self.density(self.mode + self.root @ position)


class _Chain(NamedTuple):
    position: Vector
    averaging: Any  # BlackJAX's states of the step size, and of the metric
    moments: Any


def run_chain(
    target: Whitened,
    start: Vector,
    words: np.ndarray,
    number: int,
    acceptance: float,
    warmup: int,
    samples: int,
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The values of all parameters after the warm-up, and the sampler's record of each step."""
    from blackjax.adaptation.window_adaptation import build_schedule

    total = -(-(warmup + samples) // _STEPS_A_CALL) * _STEPS_A_CALL
    stages = np.tile([_SAMPLING, 0], (total, 1))
    stages[:warmup] = build_schedule(warmup)
    plan = np.column_stack([np.arange(total), stages]).reshape(-1, _STEPS_A_CALL, 3)
    chain = Program(_begin)(start)
    parts = []
    for steps in plan:
        if is_cancelled():
            raise KeyboardInterrupt
        settings = words, np.asarray(number), np.asarray(acceptance)
        chain, kept = Program(_advance, Effort.SOME)(target, chain, steps, *settings)
        parts.append(jax.device_get(kept))
    return jax.tree.map(lambda *x: np.concatenate(x)[warmup : warmup + samples], *parts)


def _adapters(size: int, acceptance: Numbers | float) -> tuple[Any, Any]:
    from blackjax.adaptation.mass_matrix import mass_matrix_adaptation
    from blackjax.adaptation.step_size import dual_averaging_adaptation

    metric = mass_matrix_adaptation(size > _MOST_WITH_A_DENSE_METRIC)
    return dual_averaging_adaptation(acceptance), metric


def _begin(start: Vector) -> _Chain:
    # The target of acceptance plays no part in the first state.
    (begin_averaging, _, _), (begin_metric, _, _) = _adapters(start.size, 0.8)
    chain = _Chain(start, begin_averaging(1.0), begin_metric(start.size))
    return jax.tree.map(lambda x: jnp.asarray(x, jnp.result_type(x)), chain)


def _advance(
    target: Whitened, chain: _Chain, steps: Array, words: Array, number: Array, acceptance: Array
) -> tuple[_Chain, tuple[Array, dict[str, Array]]]:
    """Take some steps. A row of `steps` is the step's number, stage and whether a window ends."""
    import blackjax

    (restart, average, averaged), (_, gather, estimate) = _adapters(chain.position.size, acceptance)
    key = jax.random.fold_in(as_key(words), number)
    kernel = blackjax.nuts.build_kernel()
    density = target.__call__

    def step(carry: tuple[Any, Any, Any], plan: Array) -> tuple[tuple[Any, Any, Any], Any]:
        (state, averaging, moments), (index, stage, closes) = carry, plan
        size = jnp.where(stage == _SAMPLING, averaged(averaging), jnp.exp(averaging.log_step_size))
        state, info = kernel(
            jax.random.fold_in(key, index), state, density, size, moments.inverse_mass_matrix
        )
        averaging = select(stage == _SAMPLING, averaging, average(averaging, info.acceptance_rate))
        moments = select(stage == _SLOW, gather(moments, state.position), moments)
        # At the end of a window the metric is renewed, and the search for a step size starts again.
        averaging, moments = select(
            closes > 0, (restart(averaged(averaging)), estimate(moments)), (averaging, moments)
        )
        kept = {  # by ArviZ's names
            "diverging": info.is_divergent,
            "energy": info.energy,
            "lp": state.logdensity,
            "acceptance_rate": info.acceptance_rate,
            "n_steps": jnp.asarray(info.num_integration_steps),
        }
        values = target.density.natural(target.mode + target.root @ state.position)
        return (state, averaging, moments), (values, kept)

    start = blackjax.nuts.init(chain.position, density), chain.averaging, chain.moments
    (state, averaging, moments), kept = lax.scan(step, start, steps)
    return _Chain(state.position, averaging, moments), kept
