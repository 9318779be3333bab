"""What passes between the solver and a method. A method is a module with one function:

    def attempts(request: Request) -> Iterator[Attempt]

It yields what it has computed, the cheapest first, and nothing if it does not suit the matrix. The
solver verifies each attempt, and asks for the next only after a miss. A method raises `Breakdown`
if it finds that the matrix itself is not positive definite.

The goal limits what it may yield: for "factor" only `Factored`, and for a destination no `order`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from math import inf
from time import perf_counter
from typing import Literal, NamedTuple, Protocol, TypeAlias, cast

import numpy as np

from ibmi_cli.linalg import LEAST_WIDTH, Array, Indices
from ibmi_cli.linalg.dense import mirror
from ibmi_cli.linalg.threads import cores, each
from ibmi_cli.matrices.base import Mask, Matrix, spans
from ibmi_cli.matrices.destination import Destination, LowerTiles
from ibmi_cli.options import Options

Goal: TypeAlias = Literal["factor", "array"] | Destination
"""The factor itself, the inverse as an array, or the inverse by tiles in a destination."""


class FailedAttempt(NamedTuple):
    """An attempt that did not hold. Its relative `error` is infinite if it broke down."""

    method: str
    error: float = inf
    in_residual: bool = False  # or else it showed only in the estimate of the forward error
    final: bool = False  # A is proven singular, so no other attempt can do better


@dataclass(frozen=True)
class Request:
    """A is finite and symmetric, with a positive diagonal. `failures` grows as attempts fail."""

    A: Matrix
    scale: Array
    options: Options
    goal: Goal
    began: float = field(default_factory=perf_counter)
    failures: list[FailedAttempt] = field(default_factory=list)


class Factorization(ABC):
    """F, with F Fᵀ about equal to the matrix that it was made from.

    Attributes:
        logdet: log det F Fᵀ.
        inverse_flops: About what forming all of H takes.
        ranks: The largest rank of a coupling on each level, if it has any.
        is_dense: Whether `apply` is one large call, which BLAS shares out better than we can.
    """

    size: int
    nbytes: int
    logdet: float
    inverse_flops: float
    ranks: tuple[int, ...] = ()
    is_dense = False

    @abstractmethod
    def apply(self, B: Array, inverse: bool, transpose: bool) -> bool:
        """B ← F B, FᵀB, F⁻¹B or F⁻ᵀB. May return False if B is zero, which saves later work."""

    @abstractmethod
    def inverse_diagonal(self) -> Array:
        """The diagonal of H = (F Fᵀ)⁻¹."""

    @abstractmethod
    def inverse_tiles(self, wanted: Indices | None = None, *, consume: bool = False) -> LowerTiles:
        """The tiles of H among the `wanted` rows and columns, which ascend; by default all.

        With `consume`, F may be overwritten, and is of no further use.
        """

    def inverse_blocks(self, groups: Sequence[Indices]) -> list[Array]:
        """The lower triangle of H[i, i] for each group i of ascending indices."""
        tiles = self.inverse_tiles(np.unique(np.concatenate(groups)))
        return each(lambda i: cast(Array, tiles(i, i)), groups)  # the diagonal is never zero

    def whiten(self, B: Array) -> Array:
        """B ← F⁻¹B."""
        self.apply(B, inverse=True, transpose=False)
        return B

    def solve(self, B: Array) -> Array:
        """B ← (F Fᵀ)⁻¹B."""
        self.apply(self.whiten(B), inverse=True, transpose=True)
        return B

    def multiply(self, B: Array) -> Array:
        """B ← F FᵀB."""
        self.apply(B, inverse=False, transpose=True)
        self.apply(B, inverse=False, transpose=False)
        return B


class Cost(NamedTuple):
    """As `Factor` reports it."""

    nbytes: int
    inverse_flops: float
    ranks: tuple[int, ...] = ()


class Parts(Protocol):
    """An H that is not formed, and what can be had of it. Rows are in A's own order."""

    @property
    def cost(self) -> Cost: ...

    def solve(self, B: Array) -> Array:
        """H B, for a matrix B."""

    def whiten(self, B: Array) -> Array:
        """W, of B's shape, with WᵀW = BᵀH B."""

    def diagonal(self) -> Array: ...

    def blocks(self, groups: Sequence[Indices]) -> list[Array]:
        """H[i, i] for each group i, exactly symmetric."""


@dataclass(frozen=True)
class Factored:
    """An attempt that is a factor of A[order, order]. It gives `Parts`.

    Attributes:
        pivots: The rows that it has exactly by construction, on which a check would show nothing.
        can_tighten: Whether the method has a more accurate attempt to follow this one.
    """

    method: str
    F: Factorization
    order: Indices | None = None
    pivots: Mask | None = None
    can_tighten: bool = False
    history = ()

    @property
    def logdet(self) -> float:
        return self.F.logdet

    @property
    def cost(self) -> Cost:
        return Cost(self.F.nbytes, self.F.inverse_flops, self.F.ranks)

    def ordered(self, B: Array) -> Array:
        """A copy of B, with its rows in the factor's order."""
        return np.array(B if self.order is None else B[self.order], order="F")

    def restored(self, B: Array) -> Array:
        if self.order is None:
            return B
        out = np.empty_like(B)
        out[self.order] = B
        return out

    def solve(self, B: Array) -> Array:
        X = self._by_columns(self.F.solve, B[:, None] if B.ndim == 1 else B)
        return self.restored(X).reshape(B.shape)

    def whiten(self, B: Array) -> Array:
        return self._by_columns(self.F.whiten, B)

    def _by_columns(self, operation: Callable[[Array], Array], B: Array) -> Array:
        X, count = self.ordered(B), B.shape[1]
        if count <= LEAST_WIDTH or self.F.is_dense:
            return operation(X) if count else X
        width = max(-(-count // cores()), LEAST_WIDTH)
        each(lambda J: operation(X[:, J]), spans(slice(0, count), width))
        return X

    def diagonal(self) -> Array:
        return self.restored(self.F.inverse_diagonal())

    def blocks(self, groups: Sequence[Indices]) -> list[Array]:
        place = np.arange(self.F.size) if self.order is None else np.argsort(self.order)
        ascending, back = zip(
            *(np.unique(place[i], return_inverse=True) for i in groups), strict=True
        )
        blocks = self.F.inverse_blocks(ascending)
        for k, i in enumerate(back):
            blocks[k] = mirror(blocks[k]).take(i, axis=0).take(i, axis=1)
        return blocks

    def multiply(self, x: Array) -> Array:
        return self.restored(self.F.multiply(self.ordered(x[:, None])))[:, 0]


@dataclass(frozen=True)
class Inverted:
    """An attempt that is the whole inverse. `history` has an iteration's estimates of its error."""

    method: str
    H: Matrix
    logdet: float | None = None
    history: tuple[float, ...] = ()
    pivots, can_tighten = None, False


Attempt: TypeAlias = Factored | Inverted
