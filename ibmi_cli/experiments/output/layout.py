"""A table as text in cells, ready for the terminal, the report, CSV or LaTeX."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Cell:
    ours: str
    paper: str = ""


@dataclass(frozen=True)
class Layout:
    """`spans` are the headings that stand over several columns, each with its width.

    The first `keys` columns name the rows.
    """

    caption: str
    spans: list[tuple[str, int]]
    header: list[str]
    body: list[list[Cell]]
    keys: int

    def flat_header(self) -> list[str]:
        above = [title for title, width in self.spans for _ in range(width)] or self.header
        return [
            f"{top}: {name}" if top and self.spans else name
            for top, name in zip(above, self.header, strict=True)
        ]
