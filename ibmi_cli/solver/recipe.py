"""How a factor was made, so that one of another matrix can be made alike."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ibmi_cli.linalg import Indices
from ibmi_cli.matrices.inputs import Input, Margins
from ibmi_cli.matrices.selection import chosen_alike
from ibmi_cli.options import Options


class Recipe(NamedTuple):
    """It holds nothing of the matrix but its labels, the rows kept, and the methods' `plans`."""

    options: Options
    whole: Margins | None = None  # the small call has none
    places: Indices | None = None
    plans: tuple[object, ...] = ()

    @property
    def is_plain(self) -> bool:
        """Whether the small call may be tried."""
        if self.whole is None:
            return True
        others = self.options.keywords.keys() - {"method", "tol", "jitter"}
        return self.places is None and not (self.whole.axes or others or self.options.tol_by_input)

    def applied(self, data: Any, size: int) -> tuple[Input, Options]:
        """To another matrix. The factor has `size` rows."""
        given = chosen_alike(data, self.whole or Margins(size), self.places)
        if (C := self.options.constraints) is None or given.places is None:
            return given, self.options
        moved = np.zeros(C.shape)  # to where their rows stand in that matrix
        moved[:, given.places] = C if self.places is None else C[:, self.places]
        return given, replace(self.options, constraints=moved)
