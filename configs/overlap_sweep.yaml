# About 7 min on two cores.
version: 1
paper: overlap_sweep
title: "Tables 3 and 4: blocks and overlap"
description: >
  RBF matrices with two to six blocks and up to 20% overlap. The counts come from tuned sweeps, whose
  iterates are the paper's up to rounding. The times in Tables 3 and 4 are those of dense sweeps.
assumptions:
  - The length scales are not given; σ = 0.6 in 1D and σ = 1/√2 in 2D are fitted to the counts.
  - The 2D grid covers [0, p^0.45]², row by row; on the unit square, RBF is singular.

variant: inferred
kernel: rbf
size: 4096
blocks: [2, 3, 4, 5, 6]
overlap: [0, 5%, 10%, 15%, 20%]
measure: dense_seconds
repeats: 1
cases:
  - {dim: 1, length_scale: 0.6}  # fitted
  - {dim: 2, length_scale: 0.7071067811865476}  # fitted: 1/√2, so the kernel is exp(−r²)

figures:
  - &heatmap
    name: iterations
    caption: The counts of Tables 3 (1D) and 4 (2D).
    kind: heatmap
    x: overlap
    series: blocks
    y: iterations
    panels: dim
    log: y
  - <<: *heatmap
    name: time
    caption: Their times, by dense sweeps. A time with * is extrapolated from the quickest of a few sweeps.
    y: dense_seconds

tables:
  - &table
    name: table_3
    caption: Table 3. Blocks and overlap, for 1D data.
    where: {dim: 1}
    rows: blocks
    columns: overlap
    values: dense_seconds
    brackets: iterations
  - {<<: *table, name: table_4, caption: Table 4. The same for 2D data., where: {dim: 2}}
  - &tuned
    <<: *table
    name: overlap_1d
    caption: Beyond the paper. Table 3 with the times of tuned sweeps.
    values: seconds
  - <<: *tuned
    name: overlap_2d
    caption: Beyond the paper. Table 4 with the times of tuned sweeps.
    where: {dim: 2}
