"""The examples in the docstrings of public names run, and `help()` can be read."""

import doctest
import inspect

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import scipy

import jaxrel as jr

IMPORTED = {"jr": jr, "np": np, "pd": pd, "jax": jax, "jnp": jnp, "scipy": scipy}
EXPORTS = {name: getattr(jr, name) for name in jr.__all__}
for module in ("datasets", "plot", "pure"):
    names = getattr(jr, module).__all__
    EXPORTS |= {f"{module}.{name}": getattr(getattr(jr, module), name) for name in names}


def with_methods(name):
    """An exported object and, for a class, its public methods."""
    item = EXPORTS[name]
    if not inspect.isclass(item):
        return {name: item}
    methods = inspect.getmembers(item, lambda x: inspect.isfunction(x) or inspect.ismethod(x))
    return {name: item} | {f"{name}.{x}": method for x, method in methods if not x.startswith("_")}


def examples_of(name):
    texts = {label: item.__doc__ or "" for label, item in with_methods(name).items()}
    return {label: text for label, text in texts.items() if ">>>" in text}


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in EXPORTS if examples_of(name)])
def test_examples_print_what_they_show(name):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    runner, report = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE), []
    for label, text in examples_of(name).items():
        names = dict(IMPORTED)
        runner.run(
            doctest.DocTestParser().get_doctest(text, names, label, None, 0), out=report.append
        )
    pyplot.close("all")
    assert not runner.failures, "".join(report)


def test_signatures_are_short_enough_to_read():
    functions = {label: item for name in EXPORTS for label, item in with_methods(name).items()}
    lengths = {
        label: len(str(inspect.signature(item)))
        for label, item in functions.items()
        if callable(item) and not (inspect.isclass(item) and issubclass(item, BaseException))
    }
    assert {label: length for label, length in lengths.items() if length > 500} == {}
