"""Draws docs/method.png from a real run: python docs/draw_method.py [OUTPUT]."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from ibmi_cli import KernelMatrix, factorize
from ibmi_cli.methods.multilevel.tree import Node

SIZE, STEP = 4000, 20
COLOURS = {"cmap": "Blues", "norm": LogNorm(1e-4, 1, clip=True), "extent": (0, SIZE, SIZE, 0)}


def covariance():
    """Of places along a valley, in no order."""
    places = np.random.default_rng(0).uniform(0, [200, 4], (SIZE, 2))
    return KernelMatrix(places, "iquad", noise=0.1).dense()


def blocks(tree, start=0):
    """Each block on or below the diagonal: its corner, its shape, and its rank if it is thin."""
    if not isinstance(tree, Node):
        yield (start, start), (tree.size, tree.size), None
        return
    middle = start + tree.first.size
    yield (middle, start), (tree.second.size, tree.first.size), len(tree.sigma)
    yield from blocks(tree.first, start)
    yield from blocks(tree.second, middle)


def show(axes, M, title):
    """A sample of its rows and columns, scaled to a unit diagonal."""
    M = M[::STEP, ::STEP]
    scale = M.diagonal() ** -0.5
    axes.set(title=title, xticks=[], yticks=[])
    return axes.imshow(np.abs(scale[:, None] * M * scale), interpolation="nearest", **COLOURS)


def outline(axes, tree):
    label = {"ha": "center", "va": "center", "bbox": {"fc": "white", "ec": "none", "pad": 1}}
    for corner, shape, rank in blocks(tree):
        for (row, column), (height, width) in {(corner, shape), (corner[::-1], shape[::-1])}:
            axes.add_patch(Rectangle((column, row), width, height, fill=False, linewidth=0.7))
            if rank is not None:
                size = np.interp(width, [500, 2000], [8, 16])
                axes.text(column + width / 2, row + height / 2, rank, fontsize=size, **label)


def draw(output):
    A = covariance()
    factor = factorize(A)
    tree, order = factor._F.F, np.ix_(factor._F.order, factor._F.order)  # these are not public
    figure = Figure(figsize=(11, 3.7), layout="constrained")
    panels = figure.subplots(1, 3)
    show(panels[0], A, "1. The matrix as given")
    show(panels[1], A[order], "2. Reordered: blocks and their ranks")
    outline(panels[1], tree)
    image = show(panels[2], factor.inverse()[order], "3. Its inverse, in the same order")
    figure.colorbar(image, ax=panels, label="Size of the entries", shrink=0.85, pad=0.015)
    figure.savefig(output, dpi=110)
    print(f"{factor!r}, {factor.nbytes / A.nbytes:.0%} of the matrix's memory")


if __name__ == "__main__":
    draw(sys.argv[1] if sys.argv[1:] else Path(__file__).with_name("method.png"))
