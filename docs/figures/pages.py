"""Screenshots of the interactive page. They need Playwright, and Chromium on the PATH."""

import io
import shutil

import numpy as np
from PIL import Image

import xograph as xo

from .gallery import grid


def screenshot(thing, step, scheme, height):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1440, "height": height}, color_scheme=scheme)
        page.set_content(xo.viz.explore(thing).html)
        page.locator("#step").fill(str(step))
        page.locator("#step").blur()
        return Image.open(io.BytesIO(page.screenshot()))


def smoother():
    g = xo.Graph()
    x = g.variable("x", shape=12)
    z = [np.nan, 1.4, 2.5, 3.0, 2.7, np.nan, np.nan, -1.1, -2.3, -3, -2.9, -2.1]
    g.observe(x[1:] - x[:-1], 0, std=1, name="step")
    g.observe(x, z, std=np.where(np.arange(12) == 9, 0, 0.5), name="gauge")
    return xo.solve(g)


FIGURES = {
    "page-smoother.png": lambda: screenshot(smoother(), 26, "light", 480),
    "page-grid.png": lambda: screenshot(grid(6), 18, "dark", 660),
}
