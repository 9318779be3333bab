"""What `--only` asks for: the diagonal, one principal block, or all blocks of a size."""

import re
from dataclasses import dataclass

import numpy as np

from ibmi_cli.errors import InputError
from ibmi_cli.files.contents import Labels, Shape
from ibmi_cli.linalg import Array
from ibmi_cli.matrices.base import length, spans
from ibmi_cli.matrices.inputs import Input
from ibmi_cli.solver.factor import Factor
from ibmi_cli.spelling import option


@dataclass(frozen=True)
class Part:
    span: slice | None = None
    block_size: int | None = None

    def shape(self, p: int) -> Shape:
        if span := self.span:
            if span.stop > p:
                raise InputError(
                    f"{option('only')} {span.start}:{span.stop} passes the order of the matrix, "
                    f"{p}."
                )
            return length(span), length(span)
        return (p, min(self.block_size, p)) if self.block_size else (p,)

    def of(self, factor: Factor, given: Input) -> tuple[Array, Labels, Labels]:
        """The values, and the labels of their rows and columns.

        Blocks stand one under another. A smaller last one is padded with zeros on the right.
        """
        rows, columns = given.row_labels or given.labels, given.labels
        if span := self.span:
            return factor.block(span), rows and rows[span], columns and columns[span]
        if not self.block_size:
            return factor.diagonal(), rows, None
        groups, stacked = (
            spans(given.matrix.whole, self.block_size),
            np.zeros(self.shape(factor.size)),
        )
        for span, block in zip(groups, factor.blocks(groups), strict=True):
            stacked[span, : len(block)] = block
        return stacked, rows, None


def parse_part(text: str) -> Part:
    if text == "diagonal":
        return Part()
    if (match := re.fullmatch(r"blocks:(\d{1,18})", text)) and int(match[1]) > 0:
        return Part(block_size=int(match[1]))
    if (match := re.fullmatch(r"(\d{1,18}):(\d{1,18})", text)) and int(match[1]) < int(match[2]):
        return Part(span=slice(int(match[1]), int(match[2])))
    raise InputError(
        f"{option('only')} must be diagonal, START:STOP with START below STOP, or blocks:SIZE, "
        f"not {text!r}."
    )
