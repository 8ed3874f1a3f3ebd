"""Fill the clouds in a MODIS temperature image, and score the map beside the 2019 entries.

    python -m benchmarks.modis             fit, validate, and score the test pixels
    python -m benchmarks.modis --no-test   the same without the test pixels, to work on the model

The data and the scores are those of Heaton et al., "A case study competition among methods for
analyzing large spatial data". Only `main`'s last step reads a test pixel.
"""

import argparse
import csv
import time

import numpy as np

from benchmarks.case import DATA

STEP = 6  # pixels between the cells of the large-scale field
NOISE = 0.05  # °C; the fine field takes up nearly all that is local
TILE, TILES = 32, (3, 4)
SCATTER = 7  # pixels; this far apart, the fine field's values are about independent
NEARBY = 10  # pixels; the width over which roughness is averaged

START = {
    "range": 3.0,
    "std": 1.3,
    "aspect": 4.0,
    "angle": 2.1,
    "grid": 2.0,
    "diagonal": 3.0,
    "power": 0.5,
}
BOUNDS = {"angle": (0, np.pi), "aspect": (1, 8)}


def roughness(image):
    """The typical step between neighbours near each pixel, over that of the whole image."""
    from scipy.ndimage import gaussian_filter

    steps = np.abs([np.diff(image, axis=axis, append=np.nan) for axis in (0, 1)])
    steps /= np.nanmean(steps)
    total, count = np.nansum(steps, axis=0), (~np.isnan(steps)).sum(axis=0).astype(float)
    estimate = 1.0
    for width in (5 * NEARBY, NEARBY):  # where few pixels are near, lean on the wider average
        near = [gaussian_filter(values, width) for values in (total, count)]
        estimate = (near[0] + 0.1 * estimate) / (near[1] + 0.1)
    return estimate


def large_scale(g, p, rough, points):
    """A linear trend, and a membrane on a coarse grid that is stiffer along one diagonal."""
    import xograph as xo

    local = np.pad(rough, (0, STEP - 1), "edge")[::STEP, ::STEP] ** p["power"]
    field = xo.models.membrane(g, "large", local.shape, std=p["grid"] * local)
    g.observe(field[1:, :-1] - field[:-1, 1:], 0, std=p["diagonal"] * local[1:, :-1])
    trend = xo.models.covariates(g, "trend", points / rough.shape - 0.5)
    return trend + xo.models.interpolate(field, points, spacing=STEP)


def fine_scale(g, p, rough, breaks=None):
    """An anisotropic Matérn field at the pixels' own resolution."""
    import xograph as xo

    shape = {key: p[key] for key in ("range", "aspect", "angle")}
    std = p["std"] * rough ** p["power"]
    return xo.models.matern(g, "fine", rough.shape, std=std, mean=0, breaks=breaks, **shape)


def fitted(image):
    """Maximum likelihood on evenly spread tiles, and on scattered pixels between them.

    The tiles show the fine field. The scattered pixels show the large scale everywhere, and there
    the fine field is mere noise. That is an eighth of the unknowns of the whole image.
    """
    import xograph as xo

    rough, pixels = roughness(image), np.moveaxis(np.indices(image.shape), 0, -1)
    bands = [
        ((2 * np.arange(count)[:, None] + 1) * length // (2 * count) + np.arange(TILE) - TILE // 2)
        for length, count in zip(image.shape, TILES, strict=True)
    ]
    tiles = np.ix_(*(band.ravel() for band in bands))
    seams = np.arange(1, max(TILES)) * TILE - 0.5
    far = max(TILES) * TILE
    breaks = [line for s in seams for line in ([(s, -1), (s, far)], [(-1, s), (far, s)])]
    scattered = (pixels % SCATTER == SCATTER // 2).all(axis=-1) & ~np.isnan(image)
    scattered[tiles] = False
    points = np.concatenate([pixels[tiles].reshape(-1, 2), pixels[scattered]])

    def build(p):
        g = xo.Graph()
        fine = fine_scale(g, p, rough[tiles], breaks).ravel()
        large = large_scale(g, p, rough, points)
        g.observe(fine + large[: fine.size], image[tiles].ravel(), std=NOISE, name="tiles")
        std = p["std"] * rough[scattered] ** p["power"]
        g.observe(large[fine.size :], image[scattered], std=std, name="scattered")
        return g

    return xo.fit(build, START, bounds=BOUNDS, tolerance=0.1)


def predicted(p, image):
    """The mean and standard deviation of a reading at each missing pixel."""
    import xograph as xo

    rough, pixels = roughness(image), np.moveaxis(np.indices(image.shape), 0, -1)
    g = xo.Graph()
    temperature = fine_scale(g, p, rough) + large_scale(g, p, rough, pixels)
    g.observe(temperature, image, std=NOISE)
    post, gaps = xo.solve(g), np.isnan(image)
    mean, std = image.copy(), np.zeros(image.shape)
    mean[gaps] = post.mean(temperature[gaps])
    std[gaps] = np.hypot(post.std(temperature[gaps]), NOISE)
    return mean, std


def scores(truth, mean, std):
    """MAE, RMSE, CRPS, and the interval score and coverage of the 95% intervals."""
    from scipy.stats import norm

    error, half = np.abs(truth - mean), norm.ppf(0.975) * std
    z = error / std
    crps = std * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5)
    interval = 2 * half + 40 * np.maximum(error - half, 0)
    rmse = np.sqrt(np.mean(error**2))
    return error.mean(), rmse, crps.mean(), interval.mean(), np.mean(error <= half)


def row(name, values):
    cells = [value if isinstance(value, str) else f"{value:.3f}" for value in values]
    print("|", " | ".join([name, *cells]), "|", flush=True)


def validate(p, train):
    """Hide more of the training pixels, under the clouds' own mirror images.

    Returns the factor on the standard deviations with which 95% intervals would have held 95%.
    """
    ratios = []
    for axis, name in enumerate(["upside down", "left to right"]):
        hidden = np.flip(np.isnan(train), axis) & ~np.isnan(train)
        mean, std = predicted(p, np.where(hidden, np.nan, train))
        row(f"Validation, clouds {name}", scores(train[hidden], mean[hidden], std[hidden]))
        ratios.append(np.abs(train - mean)[hidden] / std[hidden])
    return np.quantile(np.concatenate(ratios), 0.95) / 1.96


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--no-test", action="store_true", help="leave the test pixels unread")
    options = parser.parse_args()
    began = time.perf_counter()
    archive = np.load(DATA / "fields/modis_temperature.npz")
    train = archive["train"]
    best = fitted(train)
    print(
        best, "\n\n| Method | MAE | RMSE | CRPS | Interval score | Coverage |\n" + "|---" * 6 + "|"
    )
    widening = validate(best.params, train)
    if not options.no_test:
        mean, std = predicted(best.params, train)
        std *= widening
        truth = archive["truth"]
        test = np.isnan(train) & ~np.isnan(truth)
        row(f"xograph, {test.sum():,} test pixels", scores(truth[test], mean[test], std[test]))
        with open(DATA / "fields/modis_published_scores.csv", encoding="utf-8") as file:
            for line in sorted(list(csv.reader(file))[1:], key=lambda line: float(line[2])):
                row(line[0], line[1:6])
    print(f"\nValidation widens the standard deviations by a factor of {widening:.3f}.")
    print(f"{time.perf_counter() - began:.0f} s in all; {time.process_time():.0f} s of CPU.")


if __name__ == "__main__":
    main()
