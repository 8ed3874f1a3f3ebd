import pickle

import numpy as np
import pytest

import xograph as xo
from tests.algorithms.descriptor.systems import build, canonical, orthogonal, random_model

System = xo.descriptor.System
FINDINGS = [
    *("well_posed", "regular_pencil", "regular", "causal", "stochastically_causal"),
    *("estimable", "causally_estimable", "detectable", "stabilisable"),
]


def noes(system):
    report = system.report()
    found = {name: getattr(report, name) for name in FINDINGS}
    assert all(finding.reason for finding in found.values() if finding.holds is False)
    return {name: "".join(f.states) for name, f in found.items() if f.holds is False}


def test_an_ordinary_system_has_every_property():
    system = System.from_state_space(np.eye(2), [[1, 1], [0, 1]], [0, 1], [1, 0], Q=1, R=1, P0=1)
    report = pickle.loads(pickle.dumps(system.report()))
    assert all(getattr(report, name) for name in FINDINGS)
    assert (report.index, report.lookahead, str(report).count("yes")) == (0, 0, 9)


@pytest.mark.parametrize("index", [1, 2, 3])
@pytest.mark.parametrize("right", [(), (1,)])
def test_index_and_lookahead_of_hidden_blocks(index, right):
    report = build(random_model(0, index, right)).report()
    assert (report.index, report.lookahead) == (index, index - 1)
    assert bool(report.causal) == bool(report.stochastically_causal) == (index == 1)
    assert bool(report.regular_pencil) == (not right)
    assert report.well_posed and not report.regular


@pytest.mark.parametrize("pushed, shaken", [(0, 0), (2, 0), (0, 1), (1, 2)])
def test_causality_depends_on_where_the_input_and_the_noise_enter(pushed, shaken):
    E, A = canonical(infinite=[3], finite=[0.5])
    turn, enter = orthogonal(np.random.default_rng(0), 4), np.eye(4) + np.eye(4)[3]
    system = System.from_state_space(
        turn @ E, turn @ A, turn @ enter[pushed], G=turn @ enter[shaken], names=list("abcd")
    )
    report = system.report()
    assert (report.index, report.lookahead) == (3, pushed)
    for finding, row in ((report.causal, pushed), (report.stochastically_causal, shaken)):
        assert (bool(finding), finding.states) == (row == 0, tuple("abcd"[:row]))
        assert row == 0 or f"{row} step" in finding.reason


def test_an_unknown_input_is_estimable_a_step_late_or_not_at_all():
    late = System.from_state_space([[1, 0]], [[0.5, 1]], C=[1, 0], Q=1, R=1, names=["x", "d"])
    assert noes(late) == {"regular_pencil": "xd", "causally_estimable": "d", "detectable": "d"}
    assert "1 more step" in late.report().causally_estimable.reason
    unseen = System.from_state_space([[1, 0]], [[0.5, 0]], C=[1, 0], Q=1, R=1, names=["x", "d"])
    assert noes(unseen)["estimable"] == "d"


def test_with_no_prior_the_first_estimates_may_be_undetermined():
    A, names = np.eye(3) + np.eye(3, k=1), ["p", "v", "a"]
    system = System.from_state_space(np.eye(3), A, C=[1, 0, 0], Q=1, R=1, names=names)
    assert noes(system) == {"causally_estimable": "va"}
    assert "before time 2" in system.report().causally_estimable.reason


@pytest.mark.parametrize("units", [[1, 1, 1], [1e-9, 1e7, 1]])
def test_unseen_and_undriven_modes_are_named_in_any_units(units):
    A = np.array([[0.5, 0, 1], [1, 1.5, 0], [0, 0, -1]])
    system = System.from_state_space(
        np.diag(units), A * units, C=[units[0], 0, 0], Q=[1, 1, 0], R=1, P0=1, names=list("abc")
    )
    assert noes(system) == {"detectable": "b", "stabilisable": "c"}


@pytest.mark.parametrize(
    "system, what",
    [
        (System(0, 0, H=1, L=1), "one step constrain the inputs"),
        (System([[1], [0]], [[1], [1]], H=np.eye(2)), "constrain the noise"),
        (
            System.from_state_space([[1], [0]], [[1], [1]], [0, 1], 1, R=1),
            "2 steps constrain the in",
        ),
        (System(*canonical(left=[3]), H=np.eye(4)), "4 steps constrain the noise"),
    ],
)
def test_an_ill_posed_system_is_reported_and_refused(system, what):
    report = system.report()
    assert not report.well_posed and what in report.well_posed.reason
    assert report.detectable.holds is None and "not judged" in str(report)
    y, u = np.zeros((3, system.G.shape[1])), np.zeros((9, system.L.shape[2]))
    for attempt in (
        *(system.shuffled, system.steady_state, lambda: xo.descriptor.Filter(system)),
        *(lambda f=f: f(y, u) for f in (system.filter, system.graph, system.map_estimate)),
        lambda: system.simulate(3, u),
    ):
        with pytest.raises(xo.ModelError, match=r"not well-posed: \[zE − F, G\] lacks full row"):
            attempt()


def test_an_ill_posed_step_of_a_varying_system_is_named():
    E = np.ones((6, 1, 1))
    E[3] = 0
    with pytest.raises(xo.ModelError, match="from step 3 on constrain the noise"):
        System.from_state_space(E, E, C=1, Q=1, R=1).filter(np.ones(6))


def test_a_close_call_is_part_of_the_report():
    report = System.from_state_space([[1, 1], [1, 1 + 2e-11]], np.eye(2), Q=1).report()
    assert report.close_calls and "close call" in str(report)
