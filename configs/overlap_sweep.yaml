version: 1
paper: overlap_sweep
title: Blocks and overlap
description: >
  RBF matrices with two to six blocks and up to 20% overlap. The sweeps are the tuned ones, whose
  iterates are the paper's up to rounding.
assumptions:
  - The length scales are not given; σ = 0.6 in 1D and σ = 0.7 in 2D are round values that fit the counts.
  - The overlap is the fraction of one block's indices that neighbouring blocks share.
  - The 2D grid covers [0, p^0.45]², row by row; on the unit square, RBF is singular.
  - Iterations are the sweeps done until the estimate on the last set is below 1e-8.

kernel: rbf
size: 4096
blocks: [2, 3, 4, 5, 6]
overlap: [0, 5%, 10%, 15%, 20%]
repeats: 1
cases:
  - {dim: 1, length_scale: 0.6}  # fitted
  # Fitted. Closer still without overlap: --set dim=2 --set length_scale=0.7071
  - {dim: 2, length_scale: 0.7}

figures:
  - &heatmap
    name: iterations
    caption: Iterations to converge.
    kind: heatmap
    x: overlap
    series: blocks
    y: iterations
    panels: dim
    log: y
  - {<<: *heatmap, name: time, caption: Time to converge., y: seconds}

tables:
  - &table
    name: overlap_1d
    caption: 1D data.
    where: {dim: 1}
    rows: blocks
    columns: overlap
    values: seconds
    brackets: iterations
  - {<<: *table, name: overlap_2d, caption: 2D data., where: {dim: 2}}
