# About 1 min on two cores.
version: 1
title: "Beyond the paper: compact sets beside strips"
description: >
  The paper cuts a grid into strips. The graph ordering finds compact sets of the same sizes from the
  matrix alone. For EXP and Matérn 3/2 these need no more sweeps than strips. They gain little with
  two blocks, and with eight they need from about half to under a tenth as many. For RBF they do
  not help, and can need more. At these sizes finding the sets takes as long as several sweeps in 2D,
  and ten or more in 3D with many blocks. So time is saved only where strips need many.
assumptions:
  - Each set of the graph is as large as the strip that it replaces, so a sweep has the same flops.
  - The grids are in their natural order, so contiguous sets are strips in 2D and slabs in 3D.
  - Sweeps are dense, as in the paper. The times include finding the sets.

method: ibmi-dense
ordering: [contiguous, graph]
blocks: [2, 4, 8]
overlap: [20%, 40%]
measure: flops
repeats: 1
cases:
  - {dim: 2, size: 1089, kernel: exp}
  - {dim: 2, size: 1089, kernel: matern32, length_scale: 2}
  - {dim: 2, size: 1089, kernel: rbf, length_scale: 0.7}
  - {dim: 3, size: 729, kernel: exp}
  - {dim: 3, size: 729, kernel: matern32, length_scale: 1}
  - {dim: 3, size: 729, kernel: rbf, length_scale: 0.6}
quick: {size: 64, blocks: 4, overlap: 40%}

figures:
  - &figure
    name: sweeps_2d
    caption: Sweeps on a 2D grid, for strips (contiguous) and for compact sets of the same sizes (graph).
    where: {dim: 2}
    x: blocks
    y: iterations
    series: ordering
    panels: [overlap, kernel]
    log: y
  - {<<: *figure, name: sweeps_3d, caption: The same on a 3D grid., where: {dim: 3}}

tables:
  - &table
    name: work_2d
    caption: >
      The flops and the time of all sweeps on the 2D grid, with the sweeps in brackets. A sweep has the same
      flops in both orderings. The times include finding the sets.
    where: {dim: 2}
    rows: [kernel, blocks, overlap]
    columns: ordering
    values: [flops, seconds]
    brackets: iterations
  - {<<: *table, name: work_3d, caption: The same on the 3D grid., where: {dim: 3}}
