"""Redraw the manual's figures: `python -m docs.figures [NAME ...]`.

Each module here has `FIGURES = {"name.png": function}`. A function returns a figure or its axes,
an image, or for a GIF an animation.
"""

import argparse
import importlib
import io
import pkgutil
from pathlib import Path

import matplotlib
from PIL import Image

HERE = Path(__file__).resolve().parent
DOTS_PER_INCH = 130


def all_figures():
    figures = {}
    for found in pkgutil.iter_modules([str(HERE)]):
        if found.name != "__main__":
            module = importlib.import_module(f"docs.figures.{found.name}")
            for name, function in getattr(module, "FIGURES", {}).items():
                if figures.setdefault(name, function) is not function:
                    raise SystemExit(f"Two modules draw {name}. Rename one.")
    return figures


def write(picture, path):
    if path.suffix == ".gif":
        picture.save(path)
    elif path.suffix == ".png":
        if not isinstance(picture, Image.Image):
            full = io.BytesIO()
            picture.figure.savefig(full, dpi=DOTS_PER_INCH, facecolor="white")
            picture = Image.open(full)
        # A palette makes the file a third of the size.
        image = picture.convert("RGB")
        small = image.quantize(256, Image.Quantize.MAXCOVERAGE, 2, dither=Image.Dither.NONE)
        small.save(path, optimize=True)
    else:
        picture.figure.savefig(path)


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m docs.figures", description=__doc__)
    parser.add_argument("names", nargs="*", help="only the figures whose names hold one of these")
    parser.add_argument("--into", type=Path, default=HERE.parent / "images", help="the folder")
    options = parser.parse_args(arguments)
    matplotlib.use("Agg")
    from matplotlib import pyplot

    chosen = {
        name: function
        for name, function in all_figures().items()
        if any(part in name for part in options.names or [""])
    }
    if not chosen:
        parser.error("no figure has such a name")
    options.into.mkdir(parents=True, exist_ok=True)
    for name, function in chosen.items():
        write(function(), options.into / name)
        pyplot.close("all")
        print(f"{name}: {(options.into / name).stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    main()
