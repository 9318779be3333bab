# About 15 s on two cores. overlap_sweep adds Table 4, and the times of dense sweeps.
version: 1
paper: overlap_sweep
title: "Table 3: overlap in 1D"
description: >
  The counts of the paper's Table 3, at its own size. Without overlap, Algorithm 1 takes hundreds of
  iterations. With 5%, it takes one.
assumptions:
  - The length scale is not given; σ = 0.6 is fitted to the 476.

variant: inferred
kernel: rbf
length_scale: 0.6  # fitted
size: 4096
blocks: [2, 3, 4, 5, 6]
overlap: [0, 5%, 10%, 15%, 20%]
repeats: 1

tables:
  - name: table_3
    caption: Table 3. Iterations by the number of blocks and their overlap.
    rows: blocks
    columns: overlap
    values: iterations
