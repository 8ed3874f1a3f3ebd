"""The page as a person uses it, in Chromium. Each test opens a file that it wrote."""

import shutil

import networkx as nx
import numpy as np
import pytest

import xograph as xo
from tests.shapes import chain, grid, heap

pytestmark = [pytest.mark.browser, pytest.mark.usefixtures("interpreted")]


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
    if not (path := shutil.which("chromium")):
        pytest.skip("there is no chromium on the PATH")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def visit(browser, tmp_path):
    """Opens a page offline. Afterwards, it must have had no error and asked for no other file."""
    context = browser.new_context(viewport={"width": 1400, "height": 800}, offline=True)
    faults, path = [], tmp_path / "page.html"

    def open_page(thing, tree=None, notebook=False):
        made, page = xo.viz.explore(thing, tree), context.new_page()
        xo.viz.save(made, path)
        if notebook:
            path.write_text(f'<meta charset="utf-8">{made._repr_html_()}', encoding="utf-8")
        page.set_default_timeout(15_000)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: faults.append(message.text))
        page.on("request", lambda r: r.url == path.as_uri() or faults.append(r.url))
        page.goto(path.as_uri())
        return page

    yield open_page
    context.close()
    assert faults == []


def marks(page, pane):
    """Where each mark is in the window, by its kind and number."""
    box = page.locator(f"#{pane}").bounding_box()
    middle = np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])
    return {(t["kind"], t["index"]): middle + t["at"] for t in page.evaluate(f"{pane}Pane.targets")}


def lit(page, pane, selector, kind):
    """The numbers of the marks that a highlight encloses."""
    script = """(paths, kind) => %sPane.targets
        .filter((t) => t.kind === kind && paths.some((p) => p.isPointInFill(new DOMPoint(...t.at))))
        .map((t) => t.index)"""
    return set(page.eval_on_selector_all(f"#{pane} {selector}", script % pane, kind))


def texts(page, selector):
    return page.locator(selector).all_text_contents()


def test_pointing_links_the_graph_and_the_tree(visit):
    g = grid(3)
    page = visit(g, xo.to_tree(g, "rows"))
    page.mouse.move(*marks(page, "tree")["clique", 0])
    assert lit(page, "graph", ".lit.solid.xs", "x") == {0, 1, 2}
    assert lit(page, "graph", ".lit.shared", "x") == {3, 4, 5}
    assert lit(page, "graph", ".lit.os", "o") == {0, 1, 2, 6, 7, 12, 13, 14}  # all that touch row 0
    page.mouse.move(*marks(page, "graph")["x", 4])
    assert texts(page, "#details h3") == ["u[1, 1]"]
    assert lit(page, "tree", ".lit.solid", "clique") == {1}
    assert lit(page, "tree", ".lit.shared", "clique") == {0}
    page.mouse.move(*marks(page, "graph")["o", 1])
    assert "on 2 x-nodes" in page.inner_text("#details")
    assert lit(page, "tree", ".lit.solid", "clique") == {0}


def test_keys_step_through_the_three_phases(visit):
    g = xo.Graph()
    x = g.variable("x", shape=3)
    g.observe(x[1:] - x[:-1], 0, std=4)
    g.observe(x[0], 1, std=3)
    page, seen = visit(xo.solve(g)), []
    for _ in range(7):
        page.keyboard.press("ArrowRight")
        phase = page.inner_text("#caption").split(":")[0]
        seen.append((phase, texts(page, "#tree text.up"), sorted(texts(page, "#graph text.down"))))
    assert seen == [
        *[("Elimination", [], [])] * 2,
        *[("Pass up", ["1 ± 5"], [])] * 2,
        ("Pass down", ["1 ± 5"], ["1 ± 5", "1 ± 6.4"]),
        *[("Pass down", [], ["1 ± 3", "1 ± 5", "1 ± 6.4"])] * 2,
    ]
    page.locator("#step").fill("1")
    assert "removes x[0]" in page.inner_text("#caption")
    page.clock.install()
    page.keyboard.press("Space")
    page.clock.run_for(10_000)
    assert (page.input_value("#step"), page.inner_text("#play")) == ("6", "Play")


def test_each_ordering_shows_its_cost_and_its_fill(visit):
    g = chain(7, closed=True)
    page = visit(g)
    for method in "fold", "min-degree":
        tree, added = xo.to_tree(g, method), 0
        page.select_option("#ordering", label=f"{method}: width {tree.width}, {tree.cost}")
        for _ in range(len(tree)):
            page.click("#next")
            added += int(page.inner_text("#caption").split("adds ")[1].split()[0])
        assert added == sum(fill for *_, fill in xo.triangulate(g, method).edges(data="fill"))


def test_bars_are_as_long_as_the_probabilities(visit):
    g = xo.Graph()
    g.factor([g.variable("a", states=["<i>", "b"])], [1, 3])
    page = visit(xo.solve(g))
    page.keyboard.press("End")
    short, long = (bar.bounding_box()["width"] for bar in page.locator("#details i").all())
    assert long / short == pytest.approx(3, rel=0.02)
    assert texts(page, ".bars span") == ["<i>", "0.250", "b", "0.750"]


def test_zoom_keeps_the_point_under_the_pointer_and_dragging_pans(visit):
    page = visit(grid(5))
    before = marks(page, "graph")
    page.mouse.move(*before["x", 6])
    page.mouse.wheel(0, -200)
    page.wait_for_function("() => graphPane.zoom > 1")
    zoomed = marks(page, "graph")
    np.testing.assert_allclose(zoomed["x", 6], before["x", 6], atol=1)
    assert zoomed["x", 7][0] > before["x", 7][0] + 20
    page.mouse.down()
    page.mouse.move(*(before["x", 6] + (30, 40)))
    page.mouse.up()
    np.testing.assert_allclose(marks(page, "graph")["x", 7], zoomed["x", 7] + (30, 40), atol=1)
    page.click("#fit-graph")
    np.testing.assert_allclose(marks(page, "graph")["x", 7], before["x", 7])


def test_a_large_tree_opens_at_its_top_and_a_click_or_a_search_expands_it(visit):
    g = heap(511)
    page = visit(g, tree := xo.to_tree(g, root=0))
    top = marks(page, "tree")
    assert len(top) < 70
    page.mouse.click(*top[min(top)])
    assert set(top) < set(marks(page, "tree"))
    page.keyboard.press("/")
    page.keyboard.type("X[500]")
    page.keyboard.press("Enter")
    assert texts(page, "#details h3") == ["x[500]"]
    (clique,) = lit(page, "tree", ".lit.solid", "clique")
    assert 500 in tree.frontal(clique)
    page.click("#expand")
    assert len(marks(page, "tree")) == len(tree)


@pytest.mark.parametrize("notebook", [False, True])
def test_names_stay_text(visit, notebook):
    names = ["</script><b>a", "<!--<script>", "$data ${x}", "\"'&amp;\\", "温度\u2028"]
    page = visit(xo.solve(xo.Graph.from_networkx(nx.path_graph(names))), notebook=notebook)
    frame = page.frames[-1]
    frame.wait_for_selector("#graph text")
    assert set(names) <= set(texts(frame, "#graph text"))
    frame.fill("#search", "<b>")
    frame.press("#search", "Enter")
    assert texts(frame, "#details h3") == names[:1]
    assert frame.locator("#details b, svg b").count() == 0


def luminance(colour):
    shares = np.array(colour[4:-1].split(","), float) / 255
    linear = np.where(shares < 0.04045, shares / 12.92, ((shares + 0.055) / 1.055) ** 2.4)
    return linear @ [0.2126, 0.7152, 0.0722]


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_words_have_the_contrast_that_wcag_asks_for(visit, scheme):
    page = visit(xo.solve(chain(6)))
    page.emulate_media(color_scheme=scheme)
    page.reload()
    page.locator("#step").fill("13")
    paper = luminance(page.evaluate("getComputedStyle(document.body).backgroundColor"))
    assert (paper < 0.5) == (scheme == "dark")
    script = "(all) => all.map((one) => getComputedStyle(one).color)"
    inks = set(page.eval_on_selector_all("text, aside p, aside h3, aside h4", script))
    assert len(inks) == 5
    for ink in map(luminance, inks):
        assert (max(ink, paper) + 0.05) / (min(ink, paper) + 0.05) > 4.5


def test_an_empty_graph(visit):
    page = visit(xo.Graph())
    page.keyboard.press("End")
    assert page.inner_text("#graph-title") == "No x-nodes, no o-nodes"


def test_search_finds_members_and_components(visit):
    g = grid(4)
    g.observe(g.variable("s", shape=2, dim=3), 0, std=1)
    page = visit(xo.aggregate(g, x=[g["u"][0]]))
    for wanted, found in ("u[0, 2]", "{u[0, 0] + 3 more}"), ("s[1, 2]", "s[1]"):
        page.fill("#search", wanted)
        page.keyboard.press("Enter")
        assert texts(page, "#details h3") == [found]


def test_a_star_opens_at_its_top(visit):
    page = visit(xo.Graph.from_networkx(nx.star_graph(200)))
    assert len(marks(page, "tree")) < 70
    page.click("#expand")
    assert len(marks(page, "tree")) == 200


def test_unconnected_unknowns_are_not_drawn_in_one_row(visit):
    g = xo.Graph()
    g.observe(g.variable("x", shape=100), 0, std=1)
    page = visit(g)
    for pane in "graph", "tree":
        assert len({round(at[1]) for at in marks(page, pane).values()}) >= 8


def test_in_a_notebook_the_help_is_small_and_space_plays_after_a_click(visit):
    page = visit(chain(6))
    page.set_viewport_size({"width": 760, "height": 680})
    box = page.locator("#details").bounding_box()
    assert box["width"] * box["height"] < 760 * 680 / 5
    page.click("#next")
    page.keyboard.press("Space")
    assert page.inner_text("#play") == "Pause"
