"""The life of a new system under a hazard that is undefined somewhere."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxrel as jr
from jaxrel._core.backend import double_precision
from jaxrel._future.new_systems import Life, lives
from jaxrel._simulation.plan import make_plan


class EndsEarly(jr.AbstractModel):
    """A constant rate, whose likelihood is NaN past an age."""

    last: float = jr.positive(1.0)

    def system_log_likelihood(self, history):
        return jnp.where(history.time[-1] > self.last, jnp.nan, -history.gap.sum())


def test_a_life_with_an_undefined_hazard_is_refused_by_name():
    with pytest.raises(jr.ModelError, match="NaN at some ages"):
        Life(np.array([1.0, 2.0, 3.0]), np.array([0.1, np.nan, 0.3]))


@pytest.mark.thorough
def test_an_undefined_hazard_is_an_error_at_the_estimate_and_a_warning_at_a_draw():
    plan, tabulate = make_plan(EndsEarly(), jr.Design(1, 1.0)), double_precision(lives)
    with pytest.raises(jr.ModelError, match="NaN at some ages"):
        tabulate(plan, np.array([[2.0]]))
    with pytest.warns(jr.FitWarning, match="Under 1 of 2 draws"):
        sound, _ = tabulate(plan, np.array([[1e30], [2.0]]))
    assert sound.survival(np.array([1.0, 3.0])) == pytest.approx(np.exp([-1.0, -3.0]))
