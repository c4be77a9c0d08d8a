"""Dated fleets that share a season and hard years, drawn by thinning in NumPy alone."""

import numpy as np
import pandas as pd

import jaxrel as jr

START = np.datetime64("2010-01-01")


def season(days, amplitude):
    """A factor of mean 1 that peaks in mid-February."""
    return np.exp(amplitude * np.cos(2 * np.pi * (days - 45) / 365.25)) / np.i0(amplitude)


def dated_log(
    seed, years, per_year, spread=0.0, amplitude=0.0, shape=1.0, systems=50, staggered=False
):
    """A log, and each system's date of installation. The intensity is a power of the age."""
    random, span = (
        np.random.default_rng(seed),
        (np.datetime64(f"{2010 + years}-01-01") - START).astype(int),
    )
    ages = random.integers(0, 30 * 365, systems) * staggered
    first, last = ages**shape, (ages + span) ** shape
    factors = random.gamma(spread**-2, spread**2, years) if spread else np.ones(years)
    ceiling = factors.max() * season(45, amplitude)
    counts = random.poisson(ceiling * per_year * years * (last - first) / np.sum(last - first))
    system = np.repeat(np.arange(systems), counts)
    days = random.uniform(first[system], last[system]) ** (1 / shape) - ages[system]
    dates = START + (days * 86_400 + 1).astype("timedelta64[s]")
    year = np.minimum(dates.astype("datetime64[Y]").astype(int) - 40, years - 1)
    kept = random.random(days.size) * ceiling < factors[year] * season(days, amplitude)
    table = pd.DataFrame({"system": system[kept], "date": dates[kept]})
    return table, dict(enumerate(START - ages))


def up_to(log, end):
    table, installed = log
    table = table[table.date <= np.datetime64(end)]
    return jr.Fleet.from_frame(
        table, in_service=installed, entry=START, end=np.datetime64(end), ties="keep"
    )


def between(log, start, end):
    dates = log[0].date
    return int(((dates > np.datetime64(start)) & (dates <= np.datetime64(end))).sum())
