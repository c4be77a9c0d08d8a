import copy
import weakref

import jax
import numpy as np
import pandas as pd
import pytest

import jaxrel as jr
from jaxrel._reading import limits


def table(*rows, names=("system", "time", "event"), **options):
    return jr.Fleet.from_frame(pd.DataFrame(rows, columns=list(names)), **options)


@pytest.fixture
def awkward():
    return table(
        ("B", 9, "end", 3.0),
        ("A", 8, "resume", 2.0),
        ("A", 1, "failure", 1.0),
        ("A", 2, "entry", 1.0),
        ("A", 4, "failure", 1.0),
        ("A", 5, "change", 1.0),
        ("A", 6, "pause", 2.0),
        ("A", 7, "overhaul", 2.0),
        ("A", 10, "failure", 2.0),
        names=("system", "time", "event", "load"),
    )


def test_rows_and_totals_by_hand(awkward):
    assert awkward.ids.tolist() == ["A", "B"]
    assert awkward.offsets.tolist() == [0, 8, 9]
    assert awkward.time.tolist() == [1, 2, 4, 5, 6, 7, 8, 10, 9]
    assert awkward.kind.tolist() == [1, 0, 1, 0, 0, 2, 0, 1, 0]
    assert awkward.observed.tolist() == [0, 0, 1, 1, 1, 0, 0, 1, 1]
    assert awkward.gap.tolist() == [1, 1, 2, 1, 1, 1, 1, 2, 9]
    assert awkward.entry.tolist() == [2, 0]
    assert awkward.end.tolist() == [10, 9]
    assert (len(awkward), awkward.n_failures, awkward.exposure) == (2, 2, 4 + 2 + 9)
    assert awkward.describe_row(2) == "system 'A', row 5 (time 4)"
    assert repr(awkward) == (
        "Fleet(2 systems, 2 failures, 1 'overhaul', exposure 15, 1 entering late, columns 'load')"
    )


def test_to_frame_reads_back_equal(awkward):
    frame = awkward.to_frame()
    assert (
        " ".join(frame["event"]) == "failure entry failure change pause overhaul resume failure end"
    )
    assert jr.Fleet.from_frame(frame) == awkward
    assert jr.Fleet.from_frame(frame.assign(load=0.0)) != awkward


def test_take_repeats_and_masks(awkward):
    assert awkward.take([1, 0, 1]).end.tolist() == [9, 10, 9]
    assert awkward.take([False, True]).columns["load"].tolist() == [3]
    assert awkward.take([0, 1]) == awkward


def test_a_fleet_never_changes():
    frame = pd.DataFrame({"system": [1, 1], "time": [1.0, 2.0], "z": [3.0, 4.0]})
    fleet = jr.Fleet.from_frame(frame)
    frame.iloc[0] = [7, 7.0, 7.0]
    assert (fleet.ids[0], fleet.time[0], fleet.columns["z"][0]) == (1, 1, 3)
    with pytest.raises(ValueError, match="read-only"):
        fleet.time[0] = 5
    with pytest.raises(AttributeError, match="cannot be changed"):
        fleet.time = None
    assert weakref.ref(fleet)() is fleet
    assert copy.deepcopy(fleet) == fleet


def test_equal_fleets_share_one_compilation():
    traces = []

    @jax.jit
    def total(fleet, factor):
        traces.append(fleet)
        return factor * fleet.exposure

    results = [total(jr.Fleet.from_times([1, 2], end=end), 2.0) for end in (5, 5, 6)]
    assert results == [10, 10, 12]
    assert len(traces) == 2


def test_a_system_without_failures_counts_as_exposure():
    fleet = jr.Fleet.from_times([[3, 8], []], end=10)
    assert fleet.n_failures / fleet.exposure == 0.1
    assert fleet == table((1, 3, "failure"), (1, 8, "failure"), (1, 10, "end"), (2, 10, "end"))


def test_one_fleet_by_every_route():
    times = jr.Fleet.from_times(
        {"P-2": [33], "P-1": [12, 25]}, end=[40, 30], entry={"P-1": 10, "P-2": 5}
    )
    gaps = jr.Fleet.from_gaps({"P-1": [12, 13], "P-2": [33]}, end=[30, 40], entry=[10, 5])
    rows = [
        ("P-2", 40, "end", 5),
        ("P-1", 25, "failure", 10),
        ("P-1", 30, "end", None),
        ("P-2", 33, "failure", 5),
        ("P-1", 12, "failure", 10),
    ]
    assert times == gaps == table(*rows, names=("system", "time", "event", "entry"))
    assert times.exposure == 20 + 35


def test_grouped_series_are_matched_by_id():
    frame = pd.DataFrame({"unit": ["b", "a", "b"], "time": [1, 2, 3]})
    end = pd.Series([9, 5], index=pd.Index(["b", "a"], name="unit"))
    fleet = jr.Fleet.from_times(frame.groupby("unit")["time"].apply(list), end=end)
    assert fleet == jr.Fleet.from_times({"a": [2], "b": [1, 3]}, end=[5, 9])


def test_an_end_typed_as_the_sum_of_gaps_is_accepted():
    assert jr.Fleet.from_gaps([0.1, 0.2], end=0.3).gap[-1] == 0


def test_times_out_of_order_may_be_gaps():
    with pytest.warns(UserWarning, match="from_gaps"):
        assert jr.Fleet.from_times([5, 2, 7]).time.tolist() == [2, 5, 7]


def test_close_large_times_stay_apart():
    assert jr.Fleet.from_times([1700000001, 1700000030]).gap[1] == 29


def test_tied_rows_take_one_order_however_they_come():
    rows = [(1, 5, "end", 0), (1, 5, "pm", 0), (1, 5, "failure", 2), (1, 5, "failure", 1)]
    names = ("system", "time", "event", "cost")
    fleet = table(*rows, names=names, ties="keep")
    assert fleet.to_frame()["event"].tolist() == ["failure", "failure", "pm", "end"]
    assert fleet == table(*rows[::-1], names=names, ties="keep")


def test_several_ends_are_refused_with_their_rows():
    with pytest.raises(jr.DataError, match=r"System 'A', row 1: .* row 2 .* row 3 .* row 4"):
        table(("A", 37, "end"), ("A", 94, "end"), ("A", 142, "failure"), ("A", 182, "end"))


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([-1, 2, 3], "System 1, row 1: the (time|gap) -1 is negative"),
        ([2, np.inf], "System 1, row 2: the (time|gap) is infinite"),
        ([2, np.nan], "System 1, row 2: the (time|gap) is missing"),
        ([], "no rows"),
    ],
)
@pytest.mark.parametrize(
    "route",
    [
        jr.Fleet.from_times,
        jr.Fleet.from_gaps,
        lambda times: jr.Fleet.from_frame({"system": [1] * len(times), "time": times}),
    ],
)
def test_every_route_refuses_bad_times_alike(route, times, message):
    with pytest.raises(jr.DataError, match=message):
        route(times)


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        ([[1], []], {}, "System 2 has no rows"),
        ([[1, 6]], {"end": 5}, "row 2: the last row is at time 6"),
        ([[1]], {"end": 5, "entry": 6}, "before its entry"),
        ([[1]], {"end": np.inf}, "not an age"),
        ([[1]], {"entry": -1}, "not an age"),
        ([[1], [2]], {"end": [3, 4, 5]}, "each of the 2 systems"),
        ({"a": [1]}, {"end": {"b": 2}}, "not here: 'b'"),
        ([["x"]], {}, "list of numbers"),
        ([1, [2]], {}, "list of numbers"),
        (5, {}, "a list for each system"),
        (pd.DataFrame({"time": [1]}), {}, "from_frame"),
    ],
)
def test_bad_lists(times, options, message):
    with pytest.raises(jr.DataError, match=message):
        jr.Fleet.from_times(times, **options)


@pytest.mark.parametrize(
    ("events", "message"),
    [
        (["resume", "end"], "no 'pause' before it"),
        (["pause", "pause", "resume", "end"], "was not observed"),
        (["pause", "failure"], "missing 'resume'"),
        (["entry", "entry", "end"], "second entry"),
    ],
)
def test_unpaired_pauses_are_refused(events, message):
    with pytest.raises(jr.DataError, match=message):
        table(*[(1, time, event) for time, event in enumerate(events, 1)])


def test_history_length_is_limited(monkeypatch):
    monkeypatch.setattr(limits, "MAX_HISTORY_ROWS", 3)
    with pytest.raises(jr.DataError, match="System 2 has 4 rows, and the limit is 3"):
        jr.Fleet.from_times([[1], [1, 2, 3, 4]])
