"""UAI models and evidence."""

import numpy as np
import pytest

import xograph as xo
from tests.xograph.formats.samples import GARDEN, UAI, joint, saved


def test_the_last_variable_varies_fastest(tmp_path):
    g = xo.read(saved(tmp_path, "m.uai", "# a garden\n" + UAI.lower().replace("\n\n", " # x\n")))
    assert [(name, v.states) for name, v in g.variables.items()] == [
        ("0", [0, 1]),
        ("1", [0, 1, 2]),
        ("2", [0, 1]),
    ]
    np.testing.assert_allclose(joint(g), GARDEN, rtol=1e-14)


def test_constant_factors_and_variables_in_no_factor(tmp_path):
    g = xo.read(saved(tmp_path, "m.uai", "MARKOV 3  2 1 3  2  0  2 1 0   1 5  2 1 2"))
    assert joint(g, []) == 5 * 3 * 3


@pytest.mark.parametrize(
    ("old", "new", "line", "says"),
    [
        ("BAYES", "BAYS", 1, "Expected MARKOV or BAYES, not 'BAYS'"),
        ("2 3 2", "2 0 2", 3, "states of variable 1, a whole number of at least 1"),
        ("2 3 2", "2 2.5 2", 3, "not 2.5"),
        ("2 3 2", "2 1e12 2", 3, "past the limit"),
        ("2 3 2", "2000 3000 2000", 7, "12,000,000,000 entries"),
        ("BAYES\n3", "BAYES\n3000000000", 2, "past the limit"),
        ("2 0 1\n", "2 0 3\n", 6, "from 0 to 2, not 3"),
        ("2 0 1\n", "99 0 1\n", 6, "from 0 to 30"),
        ("\n6\n", "\n5\n", 12, "needs 6 entries, but its count reads 5"),
        ("0.9 0.1 0.0", "0.9 0.1", 17, "Is the table before it short"),
        ("0.9 0.1 0.0", "0.9 -0.1 0.0", 14, "negative"),
        ("0.9 0.1 0.0", "0.9 inf 0.0", 14, "not a finite"),
        (" 0.01", "", 18, "needs 12 numbers where 11 remain"),
        (" 0.01", " 0.01\n\n7", 20, "should have ended"),
    ],
)
def test_faults_name_their_line(tmp_path, old, new, line, says):
    with pytest.raises(xo.FormatError, match=says) as caught:
        xo.read(saved(tmp_path, "m.uai", UAI.replace(old, new, 1)))
    assert caught.value.line == line


def test_every_truncation_before_the_last_number_is_refused(tmp_path):
    for end in range(UAI.rindex(" ") + 2):
        with pytest.raises(xo.FormatError) as caught:
            xo.read(saved(tmp_path, "m.uai", UAI[:end]))
        assert 1 <= caught.value.line <= UAI[:end].count("\n") + 1


@pytest.mark.parametrize("seed", range(25))
def test_random_graphs_survive(tmp_path, seed):
    rng = np.random.default_rng(seed)
    g = xo.Graph()
    variables = [g.variable(i, shape=2, states=rng.integers(1, 4)) for i in range(3)]
    for _ in range(rng.integers(0, 5)):
        chosen = rng.integers(0, 3, rng.integers(0, 4))  # with repeats, or empty
        scope = [variables[i][rng.integers(0, 2, 2)] for i in chosen]
        shape = [rng.integers(1, 3), *(len(v.states) for v in scope)]
        table = rng.lognormal(0, 5, shape) * (rng.random(shape) < 0.9)
        log = rng.random() < 0.3
        g.factor(scope, -table / 1e8 if log else table, log=log)
    xo.write(g, path := tmp_path / "m.uai.gz")
    np.testing.assert_allclose(joint(xo.read(path)), joint(g), rtol=1e-14)


@pytest.mark.parametrize("logarithm", [-800, 800])
def test_logarithms_beyond_plain_numbers_are_refused(tmp_path, logarithm):
    g = xo.Graph()
    g.factor([g.variable("a", states=2)], [0, logarithm], log=True)
    with pytest.raises(xo.FormatError, match=f"logarithm {logarithm}"):
        xo.write(g, tmp_path / "m.uai")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0", {}),
        ("1\n0\n", {}),
        ("1 4 0", {"4": 0}),
        ("1\n1 4 0", {"4": 0}),
        ("2\n1 0\n 3 2\n", {"1": 0, "3": 2}),
        ("1\n2 1 0 3 2\n", {"1": 0, "3": 2}),
    ],
)
def test_evidence_in_both_layouts(tmp_path, text, expected):
    assert xo.read(saved(tmp_path, "m.uai.evid", text)) == expected
    xo.write(expected, path := tmp_path / "again.evid.gz")
    assert xo.read(path) == expected


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("", "empty"),
        ("2 1 0 3", "truncated"),
        ("1 1 0 3 2", "should have ended"),
        ("1e308 1 0", "whole number"),
        ("1 1 -1", "negative"),
        ("2 1 0 1 1", "two different states"),
        ("2\n1 1 0\n1 3 2", "2 sets of evidence"),
    ],
)
def test_malformed_evidence(tmp_path, text, says):
    with pytest.raises(xo.FormatError, match=says):
        xo.read(saved(tmp_path, "m.evid", text))


def test_evidence_is_written_by_number_only(tmp_path):
    with pytest.raises(xo.FormatError, match="by number, not 'rain'"):
        xo.write({"rain": 1}, tmp_path / "m.evid")


def test_a_competition_model_with_the_older_evidence_layout(data):
    g = xo.read(data / "uai" / "relational_3.uai.gz")
    evidence = xo.read(data / "uai" / "relational_3.uai.evid")
    assert (len(g.variables), len(g.observations)) == (1000, 2000)
    assert len(evidence) == 7
    assert evidence["756"] == 1
