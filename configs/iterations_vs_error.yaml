version: 1
paper: iterations_vs_error
title: Iterations and error against size
description: >
  Two blocks with 20% overlap, on the matrices of the timing experiment. The error is measured
  against LAPACK's inverse, so it cannot show less than that inverse's own rounding.
assumptions:
  - The RBF length scale is not given; σ = 0.5 gives errors of the paper's size.
  - The 2D grid covers [0, p^0.45]², row by row; on the unit square, RBF and IQUAD are singular.
  - Iterations are the sweeps done until the estimate on the last set is below 1e-8.

blocks: 2
overlap: 20%
measure: error
repeats: 1

# The error needs a dense reference inverse: ten minutes each at 2^15, and some 50 GB in all.
# For the last row of the paper's table: --set max_size=2^15
max_size: 2^14
cases:
  - &line {kernel: exp, dim: 1, size: [2^8, 2^9, 2^10, 2^11, 2^12, 2^13, 2^14, 2^15]}
  - {<<: *line, kernel: rbf, length_scale: 0.5}  # assumed
  - {<<: *line, kernel: iquad}
  - &plane {kernel: exp, dim: 2, size: [2^8, 2^10, 2^12, 2^14]}
  - {<<: *plane, kernel: rbf, length_scale: 0.5}  # assumed
  - {<<: *plane, kernel: iquad}

quick: {max_size: 2^9}

figures:
  - name: error
    caption: The error of the last iterate.
    x: size
    y: error
    series: kernel
    panels: dim
    log: [x, y]

tables:
  - name: iterations_and_error
    caption: Iterations to converge, and the error of the last iterate.
    rows: [dim, size]
    columns: kernel
    values: [iterations, error]
