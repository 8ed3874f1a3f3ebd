"""BIF and XMLBIF."""

import itertools
import json
import math
import re

import numpy as np
import pytest

import xograph as xo
from tests.xograph.formats.samples import BIF, GARDEN, XMLBIF, joint, marginal, meaning, saved
from xograph.graph import model_of

BOTH = pytest.mark.parametrize("kind", ["bif", "xmlbif"])


@pytest.mark.parametrize("order", list(itertools.permutations(range(4))))
def test_rows_are_placed_by_their_labels(tmp_path, order):
    rows = ["(a,off) .4,.6;", "(z,on) .1,.9;", "(a,on) .3,.7;", "(z,off) .2,.8;"]
    text = f"""network n {{}}
        variable A {{ type discrete[2] {{z,a}}; }} variable B {{ type discrete[2] {{on,off}}; }}
        variable C {{ type discrete[2] {{yes,no}}; }}
        probability (A) {{ table .25,.75; }} probability (B) {{ table .2,.8; }}
        probability (C|A,B) {{ {"".join(rows[row] for row in order)} }}"""
    g = xo.read(saved(tmp_path, "n.bif", text))
    assert g["A"].states == ["z", "a"]
    assert marginal(g, "C")[0] == pytest.approx(0.33, abs=1e-15)


@BOTH
def test_default_rows_and_a_state_with_a_comma(tmp_path, kind):
    text = """variable A { type discrete[3] {"1,5", mid, hi}; }
        variable B { type discrete[2] {y, n}; }
        probability (A) { table .2 .3 .5; } probability (B | A) { (hi) .9 .1; default .5 .5; }"""
    xo.write(xo.read(saved(tmp_path, "n.bif", text)), path := tmp_path / f"again.{kind}")
    g = xo.read(path)
    assert g["A"].states == ["1,5", "mid", "hi"]
    np.testing.assert_allclose(marginal(g, "B"), [0.7, 0.3], rtol=1e-15)


DIALECTS = {
    "upper case": lambda t: re.sub(r"network|variable|type|discrete|prob\w+|table", upper, t),
    "comments": lambda t: t.replace(";", '; // a ; ( | " /*\n/* } //\n " */').replace(",", "/**/,"),
    "one line": lambda t: t.replace("\n", ""),
    "no blanks": lambda t: re.sub(r" *([][(){},|]) *", r"\1", t),
    "a word a line": lambda t: t.replace(" ", "\n"),
    "no commas or bars": lambda t: t.replace(",", "").replace("|", ""),
    "quotes": lambda t: re.sub(r"\b(rain|hose|sec|off|léger)\b", r'"\1"', t),
    "variables last": lambda t: t[t.index("probability") :] + t[: t.index("probability")],
    "exponents": lambda t: t.replace("0.01", "1.0E-2").replace("0.8", "+8e-001"),
    "properties": lambda t: t.replace("{\n", '{\nproperty "a ; }" ;\nproperty at = {1,\n2};\n'),
    "open properties": lambda t: t.replace("{\n", '{\nproperty url = ftp://a;\nproperty b 5"\n'),
    "a flat table": lambda t: re.sub(r"\(sec\).*\n.*;", "table .5 .9 .3 .1 .2 0;", t),
}


def upper(match):
    return match[0].upper()


@pytest.mark.parametrize("dialect", DIALECTS)
def test_dialects_read_as_the_clean_file(tmp_path, dialect):
    clean = xo.read(saved(tmp_path, "clean.bif", BIF))
    text = DIALECTS[dialect](BIF)
    assert text != BIF
    assert meaning(xo.read(saved(tmp_path, "other.bif", text))) == meaning(clean)


@pytest.mark.parametrize("label", ["Asy/Patch", ">=7.5", "12+", "(0_5]", "very low", "table"])
def test_labels_without_quotes(tmp_path, label):
    g = xo.read(saved(tmp_path, "n.bif", BIF.replace("sec", label).replace("hose", "the hose")))
    assert g["rain"].states == [label, "léger"]
    assert list(g.variables) == ["rain", "the hose", "wet"]
    np.testing.assert_allclose(joint(g), GARDEN, rtol=1e-14)


@pytest.mark.parametrize(
    ("old", "new", "line", "says"),
    [
        ("0.8, 0.2;\n}", "0.8;\n}", 13, "needs 2 entries, but has 1"),
        ("0.8, 0.2;\n}", "0.8, 0.1, 0.1;\n}", 13, "needs 2 entries, but has 3"),
        ("0.3, 0.2;\n  (léger) 0.9,", "0.3;\n  (léger) 0.2, 0.9,", 16, "needs 3 entries"),
        ("0.4, 0.6", "0.4,\n\n-0.6", 24, "'-0.6' is negative"),
        ("0.4, 0.6", "0.4, nan", 22, "'nan' is not a finite"),
        ("0.4, 0.6", "0.4, 1_0", 22, "'1_0' is not a finite"),
        ("0.4, 0.6", "0.4, 0.6.1", 22, "not a number"),
        ("0.4, 0.6", "0.4, 1e999", 22, "beyond the range"),
        ("0.4, 0.6", "0.4, 1e-999", 22, "beyond the range"),
        ("0.4, 0.6", "0,4, 0,6", 22, "needs 2 entries, but has 4"),
        ("0.4, 0.6;", "0.4, 0.6", 22, "Is a ';' or a state missing"),
        ("(sec, low)", "(sec, lwo)", 22, "no state 'lwo'. Did you mean 'low'"),
        ("(sec, low)", "(sec, off)", 22, "has the row 'sec, off' twice"),
        ("  (sec, low) 0.4, 0.6;\n", "", 19, "lacks 'sec, low'"),
        ("| rain, hose", "| rain, hse", 19, "Did you mean 'hose'"),
        ("| rain, hose", "| rain, wet", 19, "names 'wet' twice"),
        ("( hose | rain )", "( rain )", 15, "given twice"),
        ("table 0.8, 0.2;", "table 0.8, 0.2; table 0.5, 0.5;", 13, "entries twice"),
        ("rain ) {\n  table", "rain | wet ) {\n  default", 3, "cycle"),
        ("[ 3 ]", "[ 4 ]", 7, "declares 4 states, but lists 3"),
        ("[ 3 ]", "[ 999999999999 ]", 7, "but lists 3"),
        ("off, low, high", "off, low, low", 6, "state 'low' twice"),
        ("variable wet", "variable hose", 9, "declared twice"),
        ("discrete [ 3 ]", "continuous", 7, "discrete"),
        ("variable wet", "varaible wet", 9, "not 'varaible'"),
        ("variable wet", "/* variable wet", 9, "never ends"),
    ],
)
def test_bif_faults_name_their_line(tmp_path, old, new, line, says):
    path = saved(tmp_path, "n.bif", BIF.replace(old, new, 1))
    with pytest.raises(xo.FormatError, match=re.escape(says)) as caught:
        xo.read(path)
    assert (caught.value.file, caught.value.line) == (str(path), line)


@pytest.mark.parametrize(
    ("old", "new", "line", "says"),
    [
        ("0.9 0.1 0.0", "0.9 0.1", 13, "needs 6 entries, but has 5"),
        ("0.9 0.1 0.0", "<!-- \n -->0.9 -0.1 0.0", 15, "negative"),
        ("<FOR>hose", "<FOR>hse", 12, "Did you mean 'hose'"),
        ("<FOR>hose</FOR>", "", 12, "needs one <FOR>"),
        ("<OUTCOME>off", "<OUTCOME> ", 8, "empty"),
        ('"nature"><NAME>wet', '"utility"><NAME>wet', 9, "only 'nature'"),
        ("</NETWORK>", "</NETWORK><NETWORK/>", 2, "needs one <NETWORK>, not 2"),
        ("</NETWORK>", "<PROBABILITY/></NETWORK>", 18, "XMLBIF 0.2"),
        ("</NETWORK>", "<a>" * 99, 18, "nested"),
        ("<BIF", f"<!DOCTYPE BIF [<!ATTLIST NAME a CDATA '{'a' * 999}'>]><BIF", 2, "DTD"),
        ("garden", "&garden;", 4, "undefined entity"),
    ],
)
def test_xmlbif_faults_name_their_line(tmp_path, old, new, line, says):
    with pytest.raises(xo.FormatError, match=says) as caught:
        xo.read(saved(tmp_path, "n.xmlbif", XMLBIF.replace(old, new, 1)))
    assert caught.value.line == line


def test_a_dtd_is_accepted_and_tags_have_any_case(tmp_path):
    text = XMLBIF.replace("<BIF", "<!DOCTYPE BIF [<!ELEMENT BIF (NETWORK)*>]>\n<BIF")
    text = re.sub(r"</?[A-Z]+", lambda tag: tag[0].lower(), text).replace("é", "&#233;")
    g = xo.read(saved(tmp_path, "n.xmlbif", text))
    assert g["rain"].states == ["sec", "léger"]
    np.testing.assert_allclose(joint(g), GARDEN, rtol=1e-14)


@pytest.mark.parametrize(
    "dtd",
    [
        '[<!ENTITY e "off">]',
        '[<!ENTITY d "oooo"><!ENTITY e "&d;&d;&d;&d;">]',
        '[<!ENTITY e SYSTEM "{}/label.txt">]',
        'SYSTEM "{}/outer.dtd"',
    ],
)
def test_entities_are_not_expanded(tmp_path, dtd):
    saved(tmp_path, "label.txt", "off")
    saved(tmp_path, "outer.dtd", '<!ENTITY e "off">')
    text = XMLBIF.replace("<BIF", f"<!DOCTYPE BIF {dtd.format(tmp_path)}><BIF")
    with pytest.raises(xo.FormatError, match="is not expanded"):
        xo.read(saved(tmp_path, "n.xmlbif", text.replace(">off<", ">&e;<")))


@BOTH
def test_every_truncation_is_refused(tmp_path, kind):
    text = {"bif": BIF, "xmlbif": XMLBIF}[kind].rstrip()
    for end in range(len(text)):
        if text[:end].strip() != "network garden {\n}":  # a whole network with no variables
            with pytest.raises(xo.FormatError) as caught:
                xo.read(saved(tmp_path, f"n.{kind}", text[:end]))
            assert 1 <= caught.value.line <= text[:end].count("\n") + 1


def test_one_default_row_cannot_ask_for_a_huge_table(tmp_path):
    names = [f"v{i}" for i in range(25)]
    text = "".join(f"variable {v} {{ type discrete[4] {{a,b,c,d}}; }}\n" for v in names)
    text += f"probability (v0 | {', '.join(names[1:])}) {{ default 1 0 0 0; }}"
    with pytest.raises(xo.FormatError, match=r"line 26: .*1,125,899,906,842,624 entries.*256 MB"):
        xo.read(saved(tmp_path, "n.bif", text))


def random_network(rng, alphabet):
    def text(taken):
        while (found := "".join(rng.choice(alphabet, rng.integers(1, 5))).strip()) in (*taken, ""):
            pass
        return found

    g = xo.Graph()
    for _ in range(rng.integers(1, 6)):
        labels = []
        for _ in range(rng.integers(1, 4)):
            labels.append(text(labels))
        g.variable(text(g.variables), states=labels)
    variables = [g[name] for name in rng.permutation(list(g.variables)).tolist()]
    for place, child in enumerate(variables):
        parents = [v for v in variables[:place] if rng.random() < 0.6]
        table = rng.dirichlet([0.2] * len(child.states), [len(v.states) for v in parents])
        axis = rng.integers(len(parents) + 1)  # the child need not come last
        g.factor([*parents[:axis], child, *parents[axis:]], np.moveaxis(table, -1, axis))
    return g


@BOTH
@pytest.mark.parametrize("seed", range(25))
def test_random_networks_with_awkward_names_survive(tmp_path, kind, seed):
    alphabet = [*"ab1 ,;|(){}[]<>&'\\é日", "//", "/*", "table", "]]>"] + ['"'] * (kind != "bif")
    g = random_network(np.random.default_rng(seed), alphabet)
    xo.write(g, path := tmp_path / f"n.{kind}")
    again = xo.read(path)
    assert [(v.name, v.states) for v in again.variables.values()] == [
        (v.name, v.states) for v in g.variables.values()
    ]
    np.testing.assert_allclose(joint(again), joint(g), rtol=1e-14)


@BOTH
def test_arrays_of_nodes_are_written_one_by_one(tmp_path, kind):
    g = xo.Graph()
    day = g.variable("day", shape=3, states=2)
    g.factor([day[:-1], day[1:]], np.log([[0.9, 0.1], [0.4, 0.6]]), log=True)
    g.factor([day[0]], [0.5, 0.5])
    xo.write(g, path := tmp_path / f"n.{kind}")
    again = xo.read(path)
    assert again.observations == ["P(day[0])", "P(day[1] | day[0])", "P(day[2] | day[1])"]
    np.testing.assert_allclose(joint(again), joint(g), rtol=1e-14)


@BOTH
@pytest.mark.parametrize(
    ("states", "tables", "says"),
    [
        (2, [], "no factor is a distribution of 'a'"),
        (2, [[1, 0], [1, 0]], "'o1' is one more"),
        (2, [[1, 2]], "sums to 3 over 'a'"),
        ([1, "1"], [[1, 0]], "two that read '1'"),
        (["a\nb", "c"], [[1, 0]], "cannot hold"),
        (["\ud800", "c"], [[1, 0]], "cannot hold"),
    ],
)
def test_the_writers_refuse_what_they_would_change(tmp_path, kind, states, tables, says):
    g = xo.Graph()
    a = g.variable("a", states=states)
    for table in tables:
        g.factor([a], table)
    with pytest.raises(xo.FormatError, match=says):
        xo.write(g, tmp_path / f"n.{kind}")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("file", "name", "state", "expected"),
    [
        ("javabayes_dog-problem.bif", "light_on", "true", 0.1325),
        ("javabayes_dog-problem.xmlbif", "light_on", "true", 0.1325),
        ("javabayes_asia.bif", "Dyspnea", "Present", 0.4359706),
        ("javabayes_john-mary-call.bif", "JohnCalls", "False", 0.9478525413),
        ("javabayes_elimbel2.bif", "g", "true", 0.3511315313),
        ("javabayes_elimbel2.xmlbif", "g", "true", 0.3511315313),
        ("javabayes_car-starts.bif", "Starts", "Yes", 0.9308405917),
        ("agrum_BIFReader_file2.bif", "n2", "0", 0.3),
        ("agrum_asia.bif", "dyspnoea", "h1", 0.4359706),
        ("agrum_asia2.bif", "dyspnoea", "0", 0.4359706),
        ("agrum_WaterSprinkler.bif", "w", "0", 0.3529),
        ("pgmpy_model.bif", "D", "0", 0.4235865823),
    ],
)
def test_files_from_other_tools(data, tmp_path, file, name, state, expected):
    g = xo.read(data / "bif_dialects" / file)
    assert marginal(g, name)[g[name].states.index(state)] == pytest.approx(expected, abs=1e-10)
    for kind in ("bif", "xmlbif"):
        xo.write(g, path := tmp_path / f"n.{kind}")
        np.testing.assert_allclose(marginal(xo.read(path), name), marginal(g, name), rtol=1e-14)


def test_files_from_other_tools_that_are_empty_or_incomplete(data):
    folder = data / "bif_dialects"
    assert not xo.read(folder / "agrum_BIFReader_file1.bif").variables
    with pytest.raises(xo.FormatError, match=r"line 58: .*'n6' needs 12 entries, but has 10"):
        xo.read(folder / "agrum_BIFReader_file3.bif")
    with pytest.raises(xo.FormatError, match="noisy-MAX"):
        xo.read(folder / "agrum_carpo.bif")


@pytest.mark.parametrize("name", ["asia", "child", "sachs"])
def test_published_networks_match_their_answers(data, name):
    g = xo.read(data / "bif" / f"{name}.bif")
    answer = json.loads((data / "bif" / "answers" / f"{name}.json").read_text())
    for variable, state in answer["evidence"].items():
        g.factor([g[variable]], [label == state for label in g[variable].states])
    assert math.log(joint(g, [])) == pytest.approx(answer["log_evidence"], rel=1e-9)


@pytest.mark.slow
@BOTH
def test_every_published_network_survives_a_round_trip(data, tmp_path, kind):
    files = sorted((data / "bif").glob("*.bif*"))
    assert len(files) == 24
    for file in files:
        g = xo.read(file)
        xo.write(g, path := tmp_path / f"n.{kind}")
        again = xo.read(path)
        for name, block in model_of(g).observations.items():
            assert np.array_equal(model_of(again).observations[name].table, block.table)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "theirs"), [("bif", "bif"), ("xmlbif", "bifxml")])
def test_pyagrum_reads_what_we_write_and_the_reverse(data, tmp_path, kind, theirs):
    gum = pytest.importorskip("pyagrum")
    g = xo.read(data / "bif_dialects" / "javabayes_elimbel2.bif")
    xo.write(g, ours := tmp_path / f"n.{kind}")
    network = gum.loadBN(str(ours.rename(ours.with_suffix(f".{theirs}"))))
    np.testing.assert_allclose(gum.getPosterior(network, target="g")[:], marginal(g, "g"), 1e-6)
    gum.saveBN(network, str(back := tmp_path / f"back.{theirs}"))
    again = xo.read(back.rename(back.with_suffix(f".{kind}")))
    np.testing.assert_allclose(marginal(again, "g"), marginal(g, "g"), 1e-6)
