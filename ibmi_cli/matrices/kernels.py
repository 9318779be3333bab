"""A kernel on points as a matrix that is never stored."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ibmi_cli import core
from ibmi_cli.choices import Kernel
from ibmi_cli.errors import InputError, warn
from ibmi_cli.linalg import CACHE_ENTRIES, Array, Indices
from ibmi_cli.linalg.dense import TINY
from ibmi_cli.linalg.threads import each
from ibmi_cli.matrices.base import (
    Coordinate,
    Index,
    Jitter,
    Matrix,
    MirrorPairs,
    on_diagonal,
    positions,
    spans,
)
from ibmi_cli.matrices.destination import symmetric_product
from ibmi_cli.matrices.formulas import FORMULAS, covariances, doubts_on_default, squared_distances
from ibmi_cli.matrices.kernel_function import (
    KernelFunction,
    evaluate,
    examine,
    own_variances,
    paired,
)
from ibmi_cli.matrices.labelled import labelled
from ibmi_cli.matrices.points import (
    SMALLEST,
    LengthScale,
    along_axes,
    coordinates,
    grid_order,
    in_text,
    length_scales,
    longitude_first,
    per_point,
)
from ibmi_cli.matrices.random_access import RandomAccessMatrix
from ibmi_cli.options import plain, positive

# Up to so many points, a factor is verified on every entry. That takes p² evaluations.
_CHECKED_IN_FULL, _CHECKED_IN_FULL_IF_LOCAL = 50_000, 4096
_VERIFIED_ROWS = 288  # above that. Each takes p evaluations
_MIRRORED = 16  # columns of each band that a sampled function must be symmetric on
_PARAMETERS = ("kernel", "length_scale", "variance", "noise", "local")
SAMPLING = (
    "The result was checked on a sample of the kernel's entries, which assumes that it is smooth "
    "and falls off with the distance between coordinates."
)


def default_length_scale(kernel: str) -> float:
    return FORMULAS[kernel][1]


class KernelMatrix(RandomAccessMatrix):
    """The covariance matrix variance·k(xᵢ, xⱼ) + noiseᵢ·δᵢⱼ of points. It is never stored.

    Entries are computed when they are needed, so `factorize` can take far more points than an array
    would allow. `size` is their number, and `dense()` gives the array. Any argument but `points`
    and `lonlat` may be set again, as an attribute.

    Args:
        points: One row a point; a vector stands for points on a line.
        kernel: The name of a kernel, or a function k(X, Y) that returns the len(X)×len(Y)
            covariances of two arrays of points. It receives them divided by `length_scale`, and may
            be called from several threads at once. If it has a method `diag`, or Y defaults to
            None, the diagonal is that of k(X), with its white noise.
        length_scale: The unit of distance, or one for each column of `points`. Each named kernel
            has the default of the paper, with a warning if that does not suit the points. A
            function has 1.
        variance: The factor before the kernel.
        noise: A variance that is added to the diagonal, or one for each point.
        lonlat: Whether the points are longitude and latitude, in degrees: in that order, unless
            the names of the columns say otherwise. Distance is then the chord, in km, of a sphere
            of radius 6,371. A function receives x, y and z.
        local: Vouches that a function is smooth and falls off with the distance between
            coordinates, so that a factor may be checked on a sample of its entries. Without it,
            every entry is checked, up to 50,000 points.

    Raises:
        InputError: A point is not finite, a parameter is not positive, or the function's entries
            depend on more than their own two points.

    Examples:
        >>> import numpy as np
        >>> from ibmi_cli import KernelMatrix, factorize
        >>> K = KernelMatrix(np.arange(10_000.0), "exp", length_scale=2)
        >>> K
        KernelMatrix(10000 points in 1D, 'exp', length_scale=2, variance=1, noise=0)
        >>> round(factorize(K).logdet / 9_999, 6)  # a Markov chain's is log(1 − ρ²) a step
        -0.458675
        >>> KernelMatrix([0, 1], lambda X, Y: 1 / (1 + (X - Y.T) ** 2)).dense().tolist()
        [[1.0, 0.5], [0.5, 1.0]]
    """

    points: Array
    lonlat: bool
    kernel: Kernel | KernelFunction
    length_scale: LengthScale
    variance: float
    noise: Array
    local: bool

    tile_side = 256  # a tile has several temporaries, which must all stay in cache

    def __init__(
        self,
        points: ArrayLike,
        kernel: Kernel | KernelFunction = "matern32",
        *,
        length_scale: ArrayLike | None = None,
        variance: float = 1.0,
        noise: ArrayLike = 0.0,
        lonlat: bool = False,
        local: bool = False,
    ) -> None:
        _require_boolean("lonlat", lonlat)
        held, X = labelled(points), coordinates(points)
        notes: list[str] = []
        if lonlat:
            X = coordinates(X[:, longitude_first(points, notes.append, notes.append)], lonlat)
        vars(self).update(points=X, size=len(X), lonlat=lonlat)
        self.axes, self._columns, self._notes = held.rows, held.columns, tuple(notes)
        warn(*notes)
        self._set(kernel, length_scale, variance, noise, local)

    def _set(
        self,
        kernel: Kernel | KernelFunction,
        length_scale: ArrayLike | None,
        variance: float,
        noise: ArrayLike,
        local: bool,
    ) -> None:
        """Check the parameters, and take them on with all that follows from them; or none."""
        if not callable(kernel) and kernel not in FORMULAS:
            raise InputError(f"kernel must be one of {', '.join(FORMULAS)}, not {kernel!r}.")
        _require_boolean("local", local)
        variance = positive("variance", variance, above=SMALLEST)
        default = 1.0 if callable(kernel) else default_length_scale(kernel)
        L = default if length_scale is None else length_scales(length_scale, self._columns)
        lengths = along_axes(L, self.points.shape[1], self.lonlat)
        if np.ndim(plain(noise)):
            noise = per_point(noise, "noise", self.size, self.axes, warn)
        else:
            noise = np.full(self.size, positive("noise", noise, above=SMALLEST, or_zero=True))
        own = examine(kernel, self.points / lengths, self.tile_side) if callable(kernel) else None

        vars(self).update(
            kernel=kernel, length_scale=L, variance=variance, noise=noise, local=local
        )
        self._lengths, self._own_variances = lengths, own
        self._unsuited: tuple[str, ...] = ()
        if length_scale is None and not callable(kernel):
            self._unsuited = doubts_on_default(kernel, self.points, " km" * bool(self.lonlat))
            warn(*self._unsuited)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in ("points", "size", "lonlat"):
            raise InputError(f"{name} cannot be changed. Make a new KernelMatrix.")
        if name in _PARAMETERS:
            unsuited = () if name in ("kernel", "length_scale") else self._unsuited
            self._set(**{each: getattr(self, each) for each in _PARAMETERS} | {name: value})
            self._unsuited += unsuited
        else:
            super().__setattr__(name, value)

    def _changed(self, **attributes: Any) -> "KernelMatrix":
        """A copy with these, which are not checked."""
        other = copy.copy(self)
        vars(other).update(attributes)
        return other

    @property
    def doubts(self) -> tuple[str, ...]:
        """Sentences for the warnings of any result that is made from it."""
        return self._notes + self._unsuited

    def __repr__(self) -> str:
        space = "on a globe" if self.lonlat else f"in {self.points.shape[1]}D"
        noise = " to ".join(f"{V:g}" for V in sorted({self.noise.min(), self.noise.max()}))
        return (
            f"KernelMatrix({self.size} points {space}, {self.kernel!r}, length_scale="
            f"{in_text(self.length_scale, 'g')}, variance={self.variance:g}, noise={noise})"
        )

    @property
    def is_local(self) -> bool:
        return self.local or not callable(self.kernel)

    @property
    def _sampled(self) -> bool:
        return self.size > (_CHECKED_IN_FULL_IF_LOCAL if self.is_local else _CHECKED_IN_FULL)

    @property
    def _stretch(self) -> Array:
        """Points times this are as far apart as the kernel sees them, but for a common factor."""
        return np.asarray(self._lengths.min() / self._lengths)

    @property
    def verified_rows(self) -> int:
        return _VERIFIED_ROWS if self._sampled else self.size

    @property
    def doubts_on_sample(self) -> tuple[str, ...]:
        doubt = "If it wraps round, repeats or jumps, the result may be wrong."
        return () if self.is_local else (f"{SAMPLING} {doubt} If it does not, pass local=True.",)

    def coordinate(self, scale: Array, tol: float) -> Coordinate:
        """That of the points' own coordinates along which they spread the widest."""
        return lambda i: self.points[i, (np.ptp(self.points[i], axis=0) * self._stretch).argmax()]

    def grid_order(self, scale: Array, close: float, most: int) -> Indices | None:
        return grid_order(self.points)

    def components(self) -> None:
        """Not looked for, as that may take every entry. Clusters that lie apart compress well."""

    def between(self, X: Array, Y: Array) -> Array:
        """The covariances of two arrays of points, without noise."""
        out = np.empty((len(X), len(Y)))
        if len(X) > len(Y) and not callable(self.kernel):  # numpy's loops like long rows
            return self.between(Y, X).T
        width = max(1, min(len(Y), CACHE_ENTRIES // 16))

        def fill(J: slice) -> None:
            if core.native and not callable(self.kernel):
                covariances(self.kernel, X, Y[J], self._lengths, self.variance, out[:, J])
                return
            for I in spans(slice(0, len(X)), CACHE_ENTRIES // 2 // width):  # and a temporary
                np.multiply(self._correlations(X[I], Y[J]), self.variance, out=out[I, J])

        each(fill, spans(slice(0, len(Y)), width))
        return out

    def variances(self, X: Array, white: bool) -> Array:
        """Of these points, without `noise`; with or without a function's own `white` noise."""
        if not callable(self.kernel):
            return np.full(len(X), self.variance)
        own = own_variances(self.kernel, X / self._lengths) if white else None
        return self.variance * (paired(self.kernel, X / self._lengths) if own is None else own)

    def _correlations(self, X: Array, Y: Array) -> Array:
        if callable(self.kernel):
            return evaluate(self.kernel, X / self._lengths, Y / self._lengths)
        return FORMULAS[self.kernel][0](squared_distances(X, Y, self._lengths))

    def tile(self, rows: Index, columns: Index) -> Array:
        K = self.between(self.points[rows], self.points[columns])
        i, j = positions(rows, self.size), positions(columns, self.size)
        own = self._own_variances
        if own is not None or self.noise[i].any():
            a, b = on_diagonal(i, j)
            K[a, b] = (K[a, b] if own is None else self.variance * own[i[a]]) + self.noise[i[a]]
        return K

    def times(self, X: Array, rows: slice | None = None, columns: slice | None = None) -> Array:
        if rows or columns or not self.is_flawless:
            return super().times(X, rows, columns)
        return symmetric_product(self, X.reshape(len(X), -1)).reshape(X.shape)

    def diagonal(self) -> Array:
        if callable(self.kernel):
            return super().diagonal()
        return self.variance + self.noise

    @property
    def is_flawless(self) -> bool:
        return not callable(self.kernel)

    def mirror_pairs(self, rows: slice, columns: slice) -> Iterator[MirrorPairs]:
        if not self._sampled:
            yield from super().mirror_pairs(rows, columns)
        else:
            i = positions(rows, self.size)
            j = np.random.default_rng(rows.start).integers(columns.start, columns.stop, _MIRRORED)
            yield i[:, None], j, self.tile(rows, j), self.tile(j, rows).T

    def sample_columns(
        self, rows: slice, columns: slice, rng: np.random.Generator
    ) -> tuple[Indices, Array] | None:
        """One point from each cell of a mesh that coarsens with distance from the rows' points.

        A kernel is smooth on the scale of that distance, so each cell's columns look alike.
        """
        if callable(self.kernel) and not self._sampled:
            return None
        X, Y = self.points[rows] * self._stretch, self.points[columns] * self._stretch
        gap = np.maximum(X.min(axis=0) - Y, Y - X.max(axis=0)).max(axis=1)
        level = np.floor(np.log2(np.maximum(gap, TINY) / 4))
        cells = np.column_stack([level, np.floor((Y - Y[0]) / np.exp2(level)[:, None])])
        order = np.lexsort(cells.T)
        first = np.flatnonzero(np.r_[True, (np.diff(cells[order], axis=0) != 0).any(axis=1)])
        counts = np.diff(first, append=len(Y))
        return order[first + rng.integers(counts)], counts.astype(np.float64)

    def adjusted(self, symmetrize: str | None, jitter: Jitter) -> Matrix:
        other = self._changed(noise=self.noise + jitter)
        if not (symmetrize and callable(function := self.kernel)):
            return other
        if symmetrize != "mean":
            raise InputError("A kernel function has no triangles: use symmetrize='mean'.")
        return other._changed(
            kernel=lambda X, Y: np.add(function(X, Y), np.transpose(function(Y, X))) / 2
        )

    def permuted(self, order: Indices) -> Matrix:
        own = self._own_variances
        return self._changed(
            points=self.points[order],
            noise=self.noise[order],
            size=len(order),
            _own_variances=None if own is None else own[order],
        )


def _require_boolean(name: str, value: object) -> None:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")
