"""`xograph solve` and `xograph plan`."""

import csv
import doctest
import json
import math
import re
import subprocess
import sys

import numpy as np
import pytest

import xograph as xo
from tests.conftest import ROOT
from tests.xograph.formats.samples import BIF, GARDEN, TEXTS, saved
from xograph.cli import main

WET = GARDEN[:, :, 0]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line among the sample files, and gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    for kind, text in TEXTS.items():
        saved(tmp_path, f"garden.{kind}", text)
    saved(tmp_path, "wet.evid", "1 2 0")
    saved(tmp_path, "hose.query", "1 1")
    xo.write(xo.read("garden.bif"), "garden.npz")
    xo.write(well(), "well.npz")
    xo.write(switch(), "switch.npz")

    def command(line):
        try:
            status = main(line.split())
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return command


@pytest.fixture
def ask(run):
    def answer(line):
        status, output, errors = run(f"{line} --format json")
        assert status == 0, errors
        return json.loads(output)

    return answer


def well():
    g = xo.Graph()
    g.observe(g.variable("depth", shape=2), [[4, 1], [6, 1]], std=2**0.5)
    g.variable("spare")
    return g


def switch():
    g = xo.Graph()
    x, mode = g.variable("x"), g.variable("mode", states=["calm", "wild"])
    g.factor([mode], [0.5, 0.5])
    g.observe(x, 0, std=1)
    g.observe(x, 0, cov=1, when=(mode, "calm"))
    g.observe(x, 0, cov=7, when=(mode, "wild"))
    return g


def test_the_table(run):
    assert run("solve garden.bif -e wet=yes -q rain wet") == (
        0,
        "log likelihood  -0.96233467 = ln 0.382\n\n"
        "variable  state  probability\n"
        "rain      sec    0.628272\n"
        "          léger  0.371728\n"
        "wet       yes    1\n"
        "          no     0\n",
        "",
    )
    assert run("solve garden.bif -t map -e wet=yes")[1].splitlines()[2:] == [
        "variable  state",
        "rain      sec",
        "hose      high",
        "wet       yes",
    ]


@pytest.mark.parametrize("file", ["garden.bif", "garden.xmlbif", "garden.uai", "garden.npz"])
def test_each_task_on_each_format(ask, file):
    line = f"solve {file} --evidence wet.evid --task"
    assert ask(f"{line} PR") == {"task": "PR", "log_likelihood": pytest.approx(np.log(WET.sum()))}
    marginals = list(ask(f"{line} MAR")["marginals"].values())
    assert list(marginals[1].values()) == pytest.approx(WET.sum(axis=0) / WET.sum())
    best, summed = ask(f"{line} MAP"), ask(f"{line} MMAP --query hose.query")
    assert best["log_value"] == pytest.approx(np.log(WET.max()))
    assert list(best["assignment"].values()) in (["sec", "high", "yes"], ["0", "2", "0"])
    assert summed["log_value"] == pytest.approx(np.log(WET.sum(axis=0).max()))
    assert summed["assignment"] in ({"hose": "high"}, {"1": "2"})


def test_uai_results(run):
    def result(task):
        name, numbers = run(f"solve garden.uai -e 2=0 --format uai -t {task}")[1].splitlines()
        assert name == task.split()[0]
        return list(map(float, numbers.split()))

    rain, hose = WET.sum(axis=1) / WET.sum(), WET.sum(axis=0) / WET.sum()
    assert result("PR") == pytest.approx([np.log10(WET.sum())], rel=1e-14)
    assert result("MAR") == pytest.approx([3, 2, *rain, 3, *hose, 2, 1, 0], rel=1e-14)
    assert result("MAP") == [3, 0, 2, 0]
    assert result("MMAP -q 1") == [1, 1, 2]


def test_a_label_comes_before_an_index_except_in_an_evidence_file(ask, tmp_path):
    g = xo.Graph()
    g.variable("a=b", states=[1, 0, ">=7.5"])
    xo.write(g, "odd.npz")
    saved(tmp_path, "odd.evid", "1 0 0")
    for evidence, label in {
        "a=b=0": "0",
        "a=b=2": ">=7.5",
        "a=b=>=7.5": ">=7.5",
        "odd.evid": "1",
    }.items():
        assert ask(f"solve odd.npz -e {evidence}")["marginals"]["a=b"][label] == 1


def test_arrays_of_nodes(run, ask, tmp_path):
    g = xo.Graph()
    day = g.variable("day", shape=(1, 3), states=["dry", "wet"])
    g.factor([day[:, :-1], day[:, 1:]], [[0.9, 0.1], [0.4, 0.6]])
    xo.write(g, "days.npz")
    found = ask("solve days.npz -e day[0,0]=dry -q day[0,1:]")["marginals"]
    assert found["day[0, 1:]"]["wet"] == pytest.approx([0.1, 0.15])
    saved(tmp_path, "second.evid", "1 1 1")
    assert ask("solve days.npz -e second.evid -t MAP")["assignment"] == {"day": [["wet"] * 3]}
    assert run("solve days.npz -t MAP -q day[0,-1]")[1].endswith("day[0, 2]  dry\n")


def test_a_gaussian_graph(run, ask):
    found = ask("solve well.npz")
    assert found["mean"] == {"depth": pytest.approx([5, 1]), "spare": None}
    assert found["std"] == {"depth": pytest.approx([1, 1]), "spare": None}
    assert (found["chi2"], found["dof"]) == (pytest.approx(1), 2)
    assert found["log_likelihood"] == pytest.approx(-0.5 - math.log(8 * math.pi))
    status, output, errors = run("solve well.npz -q depth[0] spare")
    assert output.splitlines()[-2:] == ["depth[0]  5     1", "spare     nan   inf"]
    assert (status, errors.count("\n")) == (0, 1)
    assert "do not determine all of 'spare'" in errors


def test_a_hybrid_graph(ask):
    best, summed = ask("solve switch.npz"), ask("solve switch.npz -t MAR --cap 5")
    assert (best["assignment"], best["optimal"]) == ({"mode": "calm"}, True)
    assert best["log_value"] == pytest.approx(math.log(0.5 / (2 * math.pi)))
    assert (summed["marginals"]["mode"]["calm"], summed["exact"]) == (pytest.approx(2 / 3), True)
    assert summed["std"]["x"] ** 2 == pytest.approx(5 / 8)
    assert ask("solve switch.npz -e mode=wild")["std"]["x"] ** 2 == pytest.approx(7 / 8)


def test_names_cannot_drive_the_terminal_or_be_confused(run, ask):
    g = xo.Graph()
    g.variable("\x1b[2J", states=[1, "1"])
    xo.write(g, "odd.npz")
    for command in ("solve", "plan"):
        output = run(f"{command} odd.npz")[1]
        assert "\x1b" not in output
        assert r"\x1b[2J" in output
    assert ask("solve odd.npz")["marginals"] == {"\x1b[2J": {"1": 0.5, "'1'": 0.5}}


def test_evidence_beside_a_model_is_mentioned_and_not_used(run, tmp_path):
    saved(tmp_path, "garden.uai.evid", "0")
    assert run("solve garden.uai -t PR")[2] == ""
    saved(tmp_path, "garden.uai.evid", "1 2 0")
    _, output, errors = run("solve garden.uai -t PR")
    assert output == "log likelihood  0 = ln 1\n"
    assert "--evidence garden.uai.evid" in errors


@pytest.mark.parametrize(
    ("line", "says"),
    [
        ("solve garden.bif -e rian=sec", "Did you mean 'rain'?"),
        ("solve garden.bif -e hose=hihg", "Did you mean 'high'?"),
        ("solve garden.bif -e wet=YES", "Did you mean 'yes'?"),
        ("solve garden.bif -e wet=2", "The choices are 'yes', 'no'"),
        ("solve garden.bif -e wet", "VARIABLE=STATE"),
        ("solve garden.bif -e wet=yes wet=no", "two states"),
        ("solve garden.bif -e rain=léger hose=high", "P(hose | rain)"),
        ("solve garden.bif -e far.evid", "far.evid: There is no variable 3"),
        ("solve garden.bif -e high.evid", "no state number 2"),
        ("solve garden.bif -q hsoe", "Did you mean 'hose'?"),
        ("solve garden.bif -q wet[1]", "Cannot index"),
        ("solve garden.bif -t MMAP", "needs --query"),
        ("solve garden.bif -t MMAP -q wet --method min-fill", "Leave --method out"),
        ("solve garden.bif -t PR -q wet", "Leave --query out"),
        ("solve garden.bif --format uai -q wet", "Leave --query out"),
        ("solve garden.bif -t MPA", "invalid choice"),
        ("solve garden.bif --thread 1", "unrecognized"),
        ("solve garden.bif --cap 3", "for hybrid graphs"),
        ("solve garden.bif --threads 0", "threads"),
        ("solve garden.bif --max-memory lots", "is no size"),
        ("solve garden.bif --max-memory 10B", "see --method, --cap, --max-memory"),
        ("solve garden.bif --max-bytes 0.1kB", "in a shell, --max-bytes"),
        ("solve garden.bif --encoding ascii", "in a shell, --encoding"),
        ("solve well.npz -e spare=1", "continuous"),
        ("solve well.npz -q depth[::0]", "Cannot index"),
        ("solve well.npz --format uai", "for discrete graphs"),
        ("solve switch.npz -t MMAP -q mode", "for discrete graphs"),
        ("solve wet.evid", "a graph is needed"),
        ("solve cut.bif", "cut.bif, line 7: "),
        ("solve absent.bif", "absent.bif"),
        ("plan cut.bif", "cut.bif, line 7: "),
        ("plan garden.bif --method minfill", "Did you mean 'min-fill'?"),
    ],
)
def test_an_error_is_one_line(run, tmp_path, line, says):
    for name, text in {"cut.bif": BIF[:100], "far.evid": "1 3 0", "high.evid": "1 0 2"}.items():
        saved(tmp_path, name, text)
    status, output, errors = run(line)
    assert (status > 0, output, errors.count("\n")) == (True, "", 1)
    assert says in errors


def test_plan(run, ask):
    tree = xo.to_tree(xo.read("garden.bif"), "min-fill")
    assert run("plan garden.bif --method min-fill")[1] == f"{tree}\n"
    found = ask("plan garden.uai")
    assert [found[key] for key in ("x_nodes", "o_nodes", "cliques", "width")] == [3, 3, 1, 2]
    assert (found["flops"], found["bytes"]) == (tree.cost.flops, tree.cost.bytes)


def test_a_saved_tree_is_used_unless_a_method_is_given(run, ask):
    g = well()
    xo.write(g, "planned.npz", tree=(tree := xo.to_tree(g, order=[2, 1, 0])))
    assert ask("plan planned.npz")["method"] == "given order"
    assert ask("plan planned.npz --method min-degree")["method"] == "min-degree"
    g.constrain(g["spare"] - g["depth"][0])
    xo.write(g, "stale.npz", tree=tree)
    for command in ("plan", "solve"):
        assert "Plan anew with --method auto" in run(f"{command} stale.npz")[2]
    assert ask("solve stale.npz --method auto")["mean"]["spare"] == pytest.approx(5)


def test_the_commands_in_the_manual_print_what_it_shows(run):
    page = (ROOT / "docs" / "command-line.md").read_text(encoding="utf-8")
    exec("".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
    sessions = re.findall(r"^\$ xograph ((?:solve|plan) .*)\n([^$`]*)", page, re.MULTILINE)
    assert len(sessions) > 4
    for line, shown in sessions:
        printed = run(line.replace("'", ""))
        flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
        assert doctest.OutputChecker().check_output(shown, "".join(printed[1:]), flags), printed


def test_as_a_process(tmp_path):
    command = [sys.executable, "-m", "xograph", "solve", saved(tmp_path, "g.bif", BIF), "-t", "PR"]
    done = subprocess.run([*command, "-e", "rain=sec"], cwd=ROOT, capture_output=True, check=True)
    assert done.stdout.decode().strip().endswith("= ln 0.8")


def test_a_competition_model_matches_its_published_results(run, data):
    model = data / "uai" / "Promedus_24.uai"
    line = f"solve {model} -e {model}.evid --format uai -t"
    for task, tolerance in (("PR", 5e-6), ("MAR", 1e-6)):
        ours, published = run(f"{line} {task}")[1], model.with_suffix(f".uai.{task}").read_text()
        ours, published = (np.array(text.split()[1:], float) for text in (ours, published))
        np.testing.assert_allclose(ours, published, rtol=0, atol=tolerance)
    with (data / "uai" / "index.csv").open() as file:
        row = next(row for row in csv.DictReader(file) if "Promedus_24" in row.values())
    best = json.loads(run(f"{line} MAP --format json")[1])["log_value"]
    assert best / math.log(10) == pytest.approx(float(row["log10_map"]), abs=1e-5)
