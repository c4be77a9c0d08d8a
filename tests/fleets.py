"""Fleets for tests, drawn with NumPy alone so that they do not rest on jaxrel's simulator."""

import numpy as np

import jaxrel as jr

D1 = jr.Fleet.from_times([[2, 5, 6.5, 9], [3, 4, 8], []], end=[10, 8, 6])


def kijima_times(seed, systems=12, shape=2.5, q=0.5, horizon=4.5, rates=None):
    """Kijima II with a Weibull baseline of scale 1; `rates` multiply each system's intensity."""
    random, histories = np.random.default_rng(seed), []
    for rate in np.ones(systems) if rates is None else rates:
        time, age, times = 0.0, 0.0, []
        while True:
            reached = (age**shape + random.exponential() / rate) ** (1 / shape)
            time, age = time + reached - age, q * reached
            if time > horizon:
                break
            times.append(time)
        histories.append(np.array(times))
    return histories


def kijima_fleet(seed=0, unit=1.0, horizon=4.5, **options):
    times = kijima_times(seed, horizon=horizon, **options)
    return jr.Fleet.from_times([unit * history for history in times], end=unit * horizon)


def with_columns(fleet, **by_system):
    columns = {name: np.asarray(values)[fleet.system_index] for name, values in by_system.items()}
    return jr.Fleet.from_frame(fleet.to_frame().assign(**columns))
