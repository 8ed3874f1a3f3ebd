"""A mesh of triangles in the plane, carrying a field that is linear on each."""

from __future__ import annotations

from typing import Any

import numpy as np

from xograph._support.arrays import Floats, Ints, as_finite
from xograph.errors import ModelError

_FLAT = 1e-13  # twice a triangle's area over its squared sides


class Mesh:
    """Checked vertices and triangles, with their geometry."""

    def __init__(self, vertices: Any, triangles: Any) -> None:
        self.vertices = as_finite(vertices, "vertices")
        corners = as_finite(triangles, "triangles")
        if self.vertices.shape[1:] != (2,) or corners.shape[1:] != (3,) or not len(corners):
            raise ModelError(
                f"A mesh needs vertices of shape (n, 2) and triangles of shape (m, 3), "
                f"not {self.vertices.shape} and {corners.shape}."
            )
        count = len(self.vertices)
        if ((corners < 0) | (corners >= count) | (corners % 1 != 0)).any():
            raise ModelError(f"triangles must hold indices of vertices, from 0 to {count - 1}.")
        self.triangles = corners.astype(np.int32)
        self.used = np.bincount(self.triangles.ravel(), minlength=count) > 0
        points = self.vertices[self.triangles]
        facing = np.roll(points, -2, axis=1) - np.roll(points, -1, axis=1)
        twice = facing[:, 0, 0] * facing[:, 1, 1] - facing[:, 0, 1] * facing[:, 1, 0]
        flat = np.abs(twice) <= _FLAT * np.square(facing).sum(axis=(1, 2))
        if flat.any():
            raise ModelError(f"Triangle {flat.argmax()} has no area. Remove it.")
        self.areas = np.abs(twice) / 2
        self.gradients = np.stack([-facing[..., 1], facing[..., 0]], axis=1) / twice[:, None, None]
        """Of each corner's hat function: `(triangles, 2 axes, 3 corners)`."""

    def outline(self) -> Ints:
        """The two ends of each side that only one triangle has."""
        ends = np.sort(self.triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), axis=1)
        keys = ends[:, 0].astype(np.int64) * len(self.vertices) + ends[:, 1]
        _, first, times = np.unique(keys, return_index=True, return_counts=True)
        return np.asarray(ends[first[times == 1]])

    def locate(self, points: Floats) -> tuple[Ints, Floats]:
        """The corners around each point and their weights. A point off the mesh has weights 0."""
        from matplotlib.tri import Triangulation

        x, y = self.vertices.T
        try:
            finder: Any = Triangulation(x, y, self.triangles).get_trifinder()
        except RuntimeError:
            raise ModelError("The mesh has triangles that overlap, or repeated vertices.") from None
        found = finder(*points.T)
        # Rounding can put a point of the outline just outside it.
        nudge = 1e-9 * np.ptp(self.vertices, axis=0).max()
        for turn in np.arange(8) * np.pi / 4 + 0.1:
            lost = np.flatnonzero(found < 0)
            found[lost] = finder(*(points[lost] + nudge * np.array([np.cos(turn), np.sin(turn)])).T)
        corners = self.triangles[found]
        offsets = points - self.vertices[corners[:, 0]]
        weights = (offsets[:, None, :] @ self.gradients[found])[:, 0] + [1.0, 0.0, 0.0]
        return corners, weights * (found >= 0)[:, None]
