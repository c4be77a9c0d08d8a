"""When like classes or terms swap inside a `Varying`, their coefficients and effects go with them.

The new place of a parameter is found by its value. A swap with no counterpart changes the
likelihood, and the search then does not make it.
"""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp

from ..._core.arrays import Real
from ..._core.layout import Layout, traced_values_of


def following(before: Any, after: Any) -> Any:
    """`after`, whose model inside was reordered, with what varies moved in the same way."""
    layout = Layout.of(before.model)
    old, new = (jnp.asarray(traced_values_of(own.model)) for own in (before, after))
    places = {name: jnp.array(layout.indices(name)) for name in before._varied}

    def moved(name: str, sources: Mapping[str, Real]) -> Real:
        """The value of the source that is now where `name` is; its own if there is none."""
        value = sources[name]
        for source, other in sources.items():
            if places[source].size == places[name].size:
                value = jnp.where(jnp.all(new[places[name]] == old[places[source]]), other, value)
        return jnp.where(jnp.all(new[places[name]] == old[places[name]]), sources[name], value)

    covariates = {}
    for name, own in before.covariates.items():
        # Of two classes only one has a share, whose logit changes its sign when they swap.
        now, was = new[places[name]], old[places[name]]
        is_complement = name.endswith(".share") & jnp.all((now != was) & jnp.isclose(now, 1 - was))
        coefficients = {}
        for term, value in own.coefficients.items():
            sources = {
                source: other.coefficients[term]
                for source, other in before.covariates.items()
                if term in other.coefficients
            }
            coefficients[term] = jnp.where(is_complement, -value, moved(name, sources))
        covariates[name] = own.replaced(coefficients=coefficients)

    def with_moved(deviations: Mapping[str, Real]) -> dict[str, Real]:
        found: dict[str, Real] = {}
        for level in before._structure.levels:
            terms = [term for term in before.terms if term.level == level]
            labels = {name: term.deviation_name(name) for term in terms for name in term.parameters}
            sources = {name: deviations[x] for name, x in labels.items() if x in deviations}
            found |= {labels[name]: moved(name, sources) for name in sources}
        return found

    return after.replaced(
        covariates=covariates,
        deviations=with_moved(before.deviations),
        linear_deviations=with_moved(before.linear_deviations),
    )
