"""Evidence means what the user meant, or says that it may not."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_allclose

import xograph as xo

DAYS = pd.date_range("2030", periods=2)


def chosen(states, given, size=None):
    """The index that the evidence fixes for each x-node, or None."""
    g = xo.Graph()
    s = g.variable("s", size or np.shape(np.empty(len(given))), states=states)
    g.factor([s], np.ones(len(s.states)))
    post = pickle.loads(pickle.dumps(xo.solve(g, evidence={s: given})))
    return [int(row.argmax()) if row.max() == 1 else None for row in post.marginal(s)]


@pytest.mark.parametrize(
    ("states", "given", "expected"),
    [
        (["True", "False"], [True, np.False_], [0, 1]),
        (["FALSE", "TRUE"], np.array([True, False]), [1, 0]),
        (["yes", "no", "unsure"], pd.array([True, None, False]), [0, None, 1]),
        ([True, False], [True, False], [0, 1]),
        (2, np.ma.array([True, True], mask=[0, 1]), [1, None]),
        ([1, 2, 3], [1, 2, nan], [0, 1, None]),
        (["a", "b"], np.array([1, nan, 0]), [1, None, 0]),
        (["a", "b"], np.ma.array(["b", "?"], mask=[0, 1]), [1, None]),
        (["a", "b"], pd.Series(["b", None, "a"], dtype="category"), [1, None, 0]),
        (["a", "b"], pd.Series(["b", None], dtype="string"), [1, None]),
        ([None, "a"], [None, nan, "a"], [0, None, 1]),
        (["0", "1"], [1, 0], [1, 0]),
        (["no", "yes"], [1.0, 0.0], [1, 0]),
        (list("acgt"), [1, 0], [1, 0]),
        ([0.1, 0.2, 1.0], np.float32([0.2, 1, nan]), [1, 2, None]),
        ([0.1, 0.2], pd.Series([0.2, 0.1], dtype="f4"), [1, 0]),
        (np.float32([0.1, 0.2]), [0.2, 0.1], [1, 0]),
        (list(DAYS), DAYS.to_numpy().astype("M8[ns]")[::-1], [1, 0]),
        (list(DAYS), np.array(["2030-01-02", "NaT"], "M8[D]"), [1, None]),
        (list(DAYS), pd.Series([DAYS[1], pd.NaT]), [1, None]),
        (list(DAYS - DAYS[0]), np.array([24, 0], "m8[h]").astype("m8[ns]"), [1, 0]),
        (DAYS.to_numpy().astype("M8[ns]"), DAYS.to_numpy().astype("M8[ns]"), [0, 1]),
    ],
)
def test_labels_truth_values_and_gaps(states, given, expected):
    assert chosen(states, given) == expected


@pytest.mark.parametrize("gap", [None, nan, pd.NA, np.ma.masked])
def test_one_gap_for_a_whole_variable(gap):
    assert chosen(["a", "b"], gap, size=2) == [None, None]


@pytest.mark.parametrize(
    ("states", "given"),
    [
        (["1", "2", "3"], [1, 2]),
        ([1, 2, 3], [2, 0, 1]),
        (["present", "absent"], [True]),
        (["True", "False"], [1, 0]),
        (["yes", "no"], [1.0, 0.0]),
        (["01", "02", "03"], [1, 2]),
        (["1.0", "2.0"], [1]),
    ],
)
def test_an_index_that_may_have_meant_something_else_warns(states, given):
    with pytest.warns(UserWarning, match="'s'.*taken as the index"):
        assert chosen(states, given) == given


@pytest.mark.parametrize(("states", "given"), [([1, 2, 3], [0, 3]), (["a", "b"], ["a", 1])])
def test_labels_and_indices_do_not_mix(states, given):
    with pytest.raises(xo.ModelError, match=r"'s'.*all labels, or all indices"):
        chosen(states, given)


def alarm(prior=0.2):
    g = xo.Graph()
    fire, bell = (g.variable(name, states=["True", "False"]) for name in ("fire", "bell"))
    g.factor([fire], [prior, 1 - prior])
    g.factor([fire, bell], [[0.9, 0.1], [0.3, 0.7]])
    return g


def test_a_pandas_row():
    table = pd.DataFrame({"fire": [None, False], "bell": [True, None]})
    for rows in (table, table.convert_dtypes()):
        found = [xo.solve(alarm(), evidence=row).log_likelihood for _, row in rows.iterrows()]
        assert_allclose(np.exp(found), [0.2 * 0.9 + 0.8 * 0.3, 0.8])
    best = xo.fit(alarm, 0.5, bounds=(0.1, 0.9), evidence=table.iloc[0])
    assert best.params == pytest.approx(0.9)


def test_a_switch_reads_states_in_the_same_way():
    g = alarm()
    x = g.variable("x")
    for state, reading in ((True, 70), (False, 20)):
        g.observe(x, reading, std=1, when=(g["fire"], state))
    assert xo.solve(g, evidence={"fire": "True"}).mean(x) == pytest.approx(70)
    with pytest.raises(xo.ModelError, match="when= is missing"):
        g.observe(x, 0, std=1, when=(g["fire"], None))


@pytest.mark.parametrize(
    ("states", "given"),
    [([0.1, 0.2], [0.1 + 1e-12]), (list(DAYS), DAYS.to_numpy() + np.timedelta64(1, "ns"))],
)
def test_a_value_that_is_only_near_a_label_is_refused(states, given):
    with pytest.raises(xo.ModelError, match="has no state"):
        chosen(states, given)


def test_categoricals_and_their_codes_are_told_what_to_do():
    seen, tables = pd.Categorical(["b", None, "a"]), np.full((2, 2, 2), 0.5)
    with pytest.raises(xo.ModelError, match=r"no state -1\. For a gap, give NaN"):
        chosen(["a", "b"], seen.codes)
    for y, remedy in (seen, "Number each symbol"), (seen.codes, "NaN for a gap"):
        with pytest.raises(xo.ModelError, match=remedy):
            xo.models.hmm(xo.Graph(), "x", y, transition=tables[0], emission=tables[1])
