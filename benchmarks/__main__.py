"""python -m benchmarks [SUITE...] prints Markdown tables, and keeps them in docs/bench/."""

import sys
from pathlib import Path

from benchmarks import (
    blocks,
    commands,
    first,
    guesses,
    inversion,
    parts,
    rounded,
    scaling,
    singular,
    small,
    sparse,
    working,
)
from benchmarks.measure import machine

SUITES = {
    "small": small.matrices,
    "stacks": small.stacks,
    "real": small.real_files,
    "first": first.irregular_points,
    "structure": inversion.structure,
    "lapack": inversion.charge,
    "line": inversion.line,
    "grids": inversion.grids,
    "guesses": guesses.looks_and_misses,
    "rounded": rounded.by_input,
    "memory": inversion.memory,
    "sparse": sparse.diagonals,
    "working": working.with_a_factor,
    "singular": singular.pseudo_inverses,
    "blocks": blocks.independent_parts,
    "refusals": blocks.refusals,
    "sweeps": inversion.sweeps,
    "peers": inversion.peers,
    "parts": parts.never_stored,
    "gp": parts.regression,
    "fit": parts.search,
    "commands": commands.small_files,
    "solve": commands.solve_or_invert,
    "streaming": scaling.streaming,
    "cluster": scaling.cluster,
}
ON_REQUEST = {"large": scaling.large}  # needs 40 GB of disk


def main(names: list[str]) -> None:
    known = SUITES | ON_REQUEST
    if unknown := [name for name in names if name not in known]:
        sys.exit(f"No suite named {unknown[0]}. Choose from {', '.join(known)}.")
    folder = Path("docs/bench")
    for needed in (folder, Path("build")):
        needed.mkdir(exist_ok=True)
    print(machine())
    for name in names or SUITES:
        print(f"\n## {name}\n")
        lines = []
        for row in known[name]():
            header = [] if lines else [list(row), ["---"] * len(row)]
            for cells in (*header, row.values()):
                lines.append(f"| {' | '.join(map(str, cells))} |")
                print(lines[-1], flush=True)
        page = [f"# Suite `{name}`", "", machine(), "", *lines, ""]
        (folder / f"{name}.md").write_text("\n".join(page), "utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
