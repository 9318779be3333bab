"""What a method has worked out from the pattern of one matrix, kept for the next."""

from collections import deque
from collections.abc import Callable, Iterable
from typing import TypeVar

T = TypeVar("T")


class Plans:
    """Those of one call, in the order in which they were needed. They are never changed.

    A matrix may need several, as for its independent parts. The next one mostly needs the same
    ones in the same order, so only one of the `earlier` plans is looked at each time.
    """

    def __init__(self, earlier: Iterable[object] = ()) -> None:
        self._earlier = deque(earlier)
        self.kept: list[object] = []

    def fitting(self, kind: type[T], fits: Callable[[T], bool]) -> T | None:
        """The last one of this call, or the next earlier one. A new one is added to `kept`."""
        if self.kept and isinstance(last := self.kept[-1], kind) and fits(last):
            return last
        if self._earlier and isinstance(plan := self._earlier.popleft(), kind) and fits(plan):
            self.kept.append(plan)
            return plan
        return None
