"""Polytopes: the constraints on (x, u) and the set that the disturbance stays in."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from math import comb

import numpy as np
from scipy.linalg import block_diag

from regret_mpc_ros.model.arrays import Array
from regret_mpc_ros.model.errors import InputError
from regret_mpc_ros.model.linear_program import linprog, maximise
from regret_mpc_ros.model.plant import Plant

TOLERANCE = 1e-7
"""A point is inside a set if it exceeds no bound by more than this fraction of the bound."""

MAX_VERTICES = 1024
_MAX_VERTEX_CANDIDATES = 1_000_000


@dataclass(frozen=True, eq=False)
class Polytope:
    """The set {v : H v <= h}. It may be unbounded, and have no rows."""

    H: Array
    h: Array

    def margin(self, point: Array) -> float:
        """Return the least slack h - H v, which is negative outside."""
        return float((self.h - self.H @ point).min(initial=np.inf))

    def maximum(self, direction: Array) -> float:
        """Return the largest direction · v: inf if unbounded or unknown, -inf if empty."""
        if not (len(self.h) and direction.any()):
            return np.inf if direction.any() else 0.0
        return maximise(direction, self.H, self.h)


@dataclass(frozen=True, eq=False)
class Constraints:
    """The constraints H [x; u] <= h. With rates or dead time, H is over the plant's whole window.

    Attributes:
        H: All rows, the bounds included.
        h: Their right-hand sides.
        labels: What to call each row in a message.
        x_min, x_max, u_min, u_max: The bounds alone, infinite where there is none.
        sizes: Each row's scale, which tolerances are relative to. All are positive.
        on_inputs: Which rows are on the inputs and their rates alone.
    """

    H: Array
    h: Array
    labels: tuple[str, ...]
    x_min: Array
    x_max: Array
    u_min: Array
    u_max: Array
    sizes: Array
    on_inputs: Array

    @classmethod
    def from_rows(
        cls, plant: Plant, rows: Polytope, labels: tuple[str, ...], sizes: Array, on_inputs: Array
    ) -> Constraints:
        """Return the constraints, with the bounds read off the rows that have one entry."""
        low, high = np.full(rows.H.shape[1], -np.inf), np.full(rows.H.shape[1], np.inf)
        single = np.count_nonzero(rows.H, axis=1) == 1
        for row, bound in zip(rows.H[single], rows.h[single], strict=True):
            (i,) = np.flatnonzero(row)
            if row[i] > 0:
                high[i] = min(high[i], bound / row[i])
            else:
                low[i] = max(low[i], bound / row[i])
        x, u = slice(plant.n), slice(plant.n, plant.n + plant.m)
        return cls(rows.H, rows.h, labels, low[x], high[x], low[u], high[u], sizes, on_inputs)

    def slack(self, x: Array, u: Array, sent: Array | None = None) -> Array:
        """Return h - H [x; u; sent]. Without `sent`, the input is taken to have been held at u."""
        depth = (self.H.shape[1] - len(x)) // len(u) - 1
        before = [u] * depth if sent is None else sent[:depth]
        return self.h - self.H @ np.concatenate((x, u, *before))

    def margin(self, x: Array, u: Array, sent: Array | None = None) -> float:
        """Return the least slack, which is negative if a constraint is broken."""
        return float(self.slack(x, u, sent).min(initial=np.inf))

    def violated(self, x: Array, u: Array, sent: Array | None = None) -> bool:
        """Say whether (x, u) breaks a constraint by more than rounding, or is not finite."""
        return not (self.slack(x, u, sent) >= -TOLERANCE * self.sizes).all()


@dataclass(frozen=True, eq=False)
class DisturbanceSet:
    """A bounded polytope W. It may be flat, or a single point.

    W is a product of factors, each given by its vertices: a box is p intervals, and any other
    polytope is one factor. So a box never needs its 2^p corners.

    Attributes:
        H, h: W = {w : H w <= h}.
        vertices: (factors, vertices per factor, channels per factor).
        centre: The point of W that it grows about: zero if W holds zero, or else its middle.
    """

    H: Array
    h: Array
    vertices: Array
    centre: Array

    @classmethod
    def box(cls, lower: Array, upper: Array) -> DisturbanceSet:
        """Return {w : lower <= w <= upper}."""
        if not (np.isfinite(lower).all() and np.isfinite(upper).all()):
            raise InputError("disturbance_set is unbounded. Give finite w_min and w_max.")
        if (lower > upper).any():
            raise InputError(
                f"disturbance_set is empty, with w_min = {lower.tolist()} and w_max = "
                f"{upper.tolist()}. Use w_min <= w_max."
            )
        holds_zero = (lower <= 0).all() and (upper >= 0).all()
        centre = np.zeros(len(lower)) if holds_zero else (lower + upper) / 2
        unit = np.eye(len(lower))
        ends = np.stack((lower, upper), axis=1)[:, :, None]
        return cls(np.vstack((unit, -unit)), np.r_[upper, -lower], ends.astype(float), centre)

    @classmethod
    def polytope(cls, H: Array, h: Array) -> DisturbanceSet:
        """Return {w : H w <= h}."""
        rows, unit = Polytope(H, h), np.eye(H.shape[1])
        upper = np.array([rows.maximum(axis) for axis in unit])
        lower = -np.array([rows.maximum(-axis) for axis in unit])
        if (upper == -np.inf).any():
            raise InputError("disturbance_set is empty: no w keeps H w <= h. Raise h.")
        if not np.isfinite(upper - lower).all():
            raise InputError("disturbance_set is unbounded. Add rows to H that bound every w.")
        box, widths = cls.box(np.minimum(lower, upper) + 0.0, upper), upper - lower
        if (box.support(H) <= h + 1e-12 * np.abs(h)).all():
            return box
        inner = np.zeros(len(unit)) if (h > 0).all() else _deep_point(H, h, widths)
        vertices = inner + widths * _vertices(H / (h - H @ inner)[:, None] * widths)
        return cls(H, h, vertices[None], np.zeros(len(unit)) if (h >= 0).all() else inner)

    @property
    def is_box(self) -> bool:
        """Whether W is a product of intervals."""
        return self.vertices.shape[2] == 1

    @property
    def lower(self) -> Array:
        """The lower corner of the bounding box, (p,)."""
        return self.vertices.min(axis=1).ravel()

    @property
    def upper(self) -> Array:
        """The upper corner of the bounding box, (p,)."""
        return self.vertices.max(axis=1).ravel()

    @property
    def radius(self) -> float:
        """The largest ‖w‖₂."""
        return float(np.sqrt((self.vertices**2).sum(axis=2).max(axis=1).sum()))

    @cached_property
    def gauge_rows(self) -> Array:
        """H with each row divided by its room about the centre.

        A row with no room gets a millionth of W's extent along it, so that the rounding errors of
        a measured w do not count as outside. `pulled_in` makes no such allowance.
        """
        extent = self.support(self.H) + self.support(-self.H)
        extent = np.where(extent > 0, extent, extent.max() or 1e-3)
        return self.H / np.maximum(self._room, 1e-6 * extent)[:, None]

    @cached_property
    def inner_radius(self) -> float:
        """The radius of the largest ball about the centre that W holds."""
        lengths = np.linalg.norm(self.H, axis=1)
        return float((self._room[lengths > 0] / lengths[lengths > 0]).min())

    def centre_and_half(self, steps: int) -> tuple[Array, Array]:
        """Return the centre and the half widths of the bounding box of sequences, (steps p,)."""
        centre, half = self._box[:, None].repeat(steps, axis=1).reshape(2, -1)
        return centre, half

    def support(self, directions: Array) -> Array:
        """Return the largest d · w over sequences in W, for each row d of (..., k p)."""
        if self.is_box:
            centre, half = self.centre_and_half(directions.shape[-1] // self.H.shape[1])
            return directions @ centre + np.abs(directions) @ half
        return self._scores(directions).max(axis=-1).sum(axis=-1)

    def maximiser(self, directions: Array) -> Array:
        """Return sequences of vertices that attain `support`, in the shape of `directions`."""
        steps = directions.shape[-1] // self.H.shape[1]
        if self.is_box:
            return np.where(directions >= 0, np.tile(self.upper, steps), np.tile(self.lower, steps))
        return self.vertices[0, self._scores(directions).argmax(axis=-1)].reshape(directions.shape)

    def gauge(self, w: Array) -> float:
        """Return the least factor by which W must grow to hold w, or each step of a sequence."""
        steps = w.reshape(-1, self.H.shape[1]) - self.centre
        return float((steps @ self.gauge_rows.T).max(initial=0.0))

    def pulled_in(self, w: Array) -> Array:
        """Return a sequence, or a stack of them, moved towards the centre until all is in W."""
        steps = w.reshape(-1, self.H.shape[1]) - self.centre
        rows, is_tight = self.H[self._room > 0], self._room <= 0
        if self.is_box:
            above, below = np.split(is_tight, 2)
            steps = np.where(np.where(steps > 0, above, below), 0.0, steps)
        else:
            steps = steps * (steps @ self.H[is_tight].T <= 0).all(axis=1, keepdims=True)
        excess = (steps @ (rows / self._room[~is_tight, None]).T).max(initial=1.0)
        return (steps / excess + self.centre).reshape(w.shape)

    def contains(self, w: Array) -> bool:
        """Say whether w is in W, up to rounding."""
        return self.gauge(w) <= 1 + TOLERANCE

    def scaled(self, factor: float) -> DisturbanceSet:
        """Return W grown by a factor about its centre."""
        centre = self.centre.reshape(len(self.vertices), 1, -1)
        h = self.H @ self.centre + factor * self._room
        return replace(self, h=h, vertices=centre + factor * (self.vertices - centre))

    def mapped(self, scale: Array, shift: Array) -> DisturbanceSet:
        """Return the set of scale · w + shift, for a positive scale per channel."""
        if self.is_box:
            box = self.box(scale * self.lower + shift, scale * self.upper + shift)
            return replace(box, centre=scale * self.centre + shift)
        H = self.H / scale
        vertices = scale * self.vertices + shift
        return DisturbanceSet(H, self.h + H @ shift, vertices, scale * self.centre + shift)

    def with_intervals(self, lower: Array, upper: Array, centre: Array) -> DisturbanceSet:
        """Return the set with further channels, each in an interval of its own."""
        centre, added = np.r_[self.centre, centre], self.box(lower, upper)
        if self.is_box:
            box = self.box(np.r_[self.lower, lower], np.r_[self.upper, upper])
            return replace(box, centre=centre)
        if len(self.vertices[0]) * 2 ** len(lower) > MAX_VERTICES:
            raise InputError(
                f"disturbance_set has over {MAX_VERTICES} vertices together with the measured "
                "disturbance, which is past the limit. Use a box, with w_min and w_max."
            )
        corners = product(self.vertices[0], *added.vertices)
        vertices = np.array([np.concatenate(corner) for corner in corners])
        H, h = block_diag(self.H, added.H), np.r_[self.h, added.h]
        return DisturbanceSet(H, h, vertices[None], centre)

    @cached_property
    def _room(self) -> Array:
        return np.maximum(self.h - self.H @ self.centre, 0.0)

    @cached_property
    def _box(self) -> Array:
        return np.array([self.upper + self.lower, self.upper - self.lower]) / 2

    def _scores(self, directions: Array) -> Array:
        p = self.H.shape[1]
        steps = directions.reshape(*directions.shape[:-1], directions.shape[-1] // p, p)
        return steps @ self.vertices[0].T


def _deep_point(H: Array, h: Array, widths: Array) -> Array:
    """Return the centre of the largest ball in {w : H w <= h}, in units of its widths."""
    rows = H * widths
    lengths = np.linalg.norm(rows, axis=1)
    norms = np.where(lengths > 0, lengths, 1.0)
    depth = np.r_[0 * widths, -1.0]
    ball = np.c_[rows, lengths] / norms[:, None]
    result = linprog(depth, ball, h / norms, bounds=(None, None), method="highs-ds")
    if result.status or not widths.all() or result.x[-1] < 1e-7 or (h[lengths == 0] <= 0).any():
        raise InputError(
            "disturbance_set is flat, which only a box may be. Give the directions that w can take "
            "as the columns of plant.E, or use w_min and w_max."
        )
    return np.asarray(widths * result.x[:-1])


def _vertices(H: Array) -> Array:
    """Return the vertices of the bounded polytope {v : H v <= 1}."""
    rows, p = H.shape
    too_many = InputError(
        f"disturbance_set has {rows} rows in {p} dimensions, which is past the limit of "
        f"{MAX_VERTICES} vertices. Use fewer rows, fewer channels (plant.E) or a box."
    )
    if comb(rows - (p + 1) // 2, p // 2) > _MAX_VERTEX_CANDIDATES:  # the upper bound theorem
        raise too_many
    from scipy.spatial import HalfspaceIntersection  # slow to import, and no box needs it

    points = HalfspaceIntersection(np.c_[H, -np.ones(rows)], np.zeros(p)).intersections
    _, distinct = np.unique(points.round(10) + 0.0, axis=0, return_index=True)
    if len(distinct) > MAX_VERTICES:
        raise too_many
    return points[distinct]
