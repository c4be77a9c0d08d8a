"""The first half of every analysis: the data and their plain figures, and then `select`."""

import argparse
from typing import TextIO

from tqdm import tqdm

from .._core.errors import DataError, warn
from .._core.messages import Message, option, use
from .._data.account import as_lines
from .._data.fleet import Fleet
from .._data.names import quoted
from .._inference import Fit
from .._models.columns import column
from .._reading.roles.labels import label_key
from .._report import tables
from .._selection import Selection
from .._selection.candidates import maintenance_effects
from .._selection.covariates import source_column
from .._selection.selecting import choose
from . import output
from .reading import sounds_planned
from .wording import for_shell


def check_model_options(fleet: Fleet, arguments: argparse.Namespace) -> None:
    """Refuse what suits no candidate before anything is printed, and doubt unexplained labels."""
    if not fleet.n_failures:
        raise DataError("No failure was observed, so there is nothing to fit.")
    for term in filter(None, [*(arguments.covariates or ()), arguments.exposure]):
        column(fleet, term if term in fleet.columns else source_column(term))
    effects = maintenance_effects(fleet, dict(arguments.pm))
    if None in effects or arguments.recipe:
        return
    # The library refuses a label that has no effect. Here each gets one, so an odd one is named.
    vouched = {*effects, *(label_key(x) for _, x in arguments.labels)}
    for label in fleet.maintenance:
        if label not in vouched and not sounds_planned(label):
            finding = f"Rows labelled {quoted(label)} were taken as preventive maintenance. "
            remedy = "If they are failures, ", use(labels={label: "failure"}), "; ", option("pm")
            warn(Message(finding, *remedy, " confirms them."), UserWarning)


def show_data(fleet: Fleet, arguments: argparse.Namespace, stream: TextIO) -> None:
    """Print how the file was read and its plain figures, which take no time."""
    account = fleet.account.facts(brief=True, spell=for_shell)
    loss, rest = (account[:1], account[1:]) if fleet.account.loss else ([], account)
    figures = tables.described(fleet, arguments.level, arguments.unit_name)._facts()
    output.show_block(as_lines([*loss, *tables.data_summary(fleet), *rest]), stream)
    output.show_block(as_lines(figures), stream)


def select_model(
    fleet: Fleet, arguments: argparse.Namespace, stream: TextIO | None = None
) -> Selection:
    """Fit the candidates, with a line on `stream` for each, and a count in a terminal."""
    shape = "Fitting: {n} of {total} models done"
    with tqdm(total=1, bar_format=shape, leave=False, disable=None, delay=0.01) as bar:

        def progress(name: str, fit: Fit | None, done: int, total: int) -> None:
            if stream and total > 1:
                bar.clear()
                output.show(f"Candidate {done}  {name}: {_in_brief(fit)}", stream)
            bar.total = total
            bar.update()

        return choose(
            fleet,
            covariates=arguments.covariates or (),
            exposure=arguments.exposure,
            baseline=arguments.baseline or (),
            repair=arguments.repair or (),
            pm=dict(arguments.pm),
            frailty=arguments.frailty,
            unobserved=arguments.unobserved,
            as_given=bool(arguments.as_given),
            progress=progress,
        )


def _in_brief(fit: Fit | None) -> str:
    if fit is None:
        return "not fitted"
    # The AIC of a model by cause compares with the others only after `ranking` has adjusted it.
    return str(fit.status) if fit.model._drawn_levels else f"{fit.status}, AIC {fit.aic:.2f}"


def choices_made(read: Fleet, chosen: Selection) -> list[tuple[str, str]]:
    """What `select` added to the account of the fleet that was `read`."""
    fleet = chosen.fit.data
    assert isinstance(fleet, Fleet)
    added = fleet.account.assumptions[len(read.account.assumptions) :]
    return [("Assumed", for_shell(text)) for text in added]
