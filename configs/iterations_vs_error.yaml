# About 16 min on two cores.
version: 1
paper: iterations_vs_error
title: "Table 2: iterations and error"
description: >
  Two blocks with 20% overlap, on the matrices of Figures 1 and 2. The error is measured against
  LAPACK's Cholesky inverse, so it cannot show less than that inverse's own rounding. If one more
  sweep lowers an error, it comes from stopping; if not, it is rounding.
assumptions:
  - The paper's IQUAD is the Cauchy kernel, 1/(1 + r²).
  - The RBF length scale is not given; σ = 0.6/√2, so that the kernel is exp(−r²/0.6²), is fitted to its 2D error at p = 256.
  - The 2D grid covers [0, p^0.45]², row by row; on the unit square, RBF and IQUAD are singular.

variant: inferred
blocks: 2
overlap: 20%
measure: [error, next_error]
repeats: 1

# The error needs a dense reference inverse: ten minutes each at 2^15, and some 50 GB in all.
# For the last row of the paper's table: --set max_size=2^15
max_size: 2^14
cases:
  - &line {kernel: exp, dim: 1, size: [2^8, 2^9, 2^10, 2^11, 2^12, 2^13, 2^14, 2^15]}
  - &rbf {<<: *line, kernel: rbf, length_scale: 0.42426406871192845}  # fitted: 0.6/√2
  - {<<: *line, kernel: cauchy}
  - &plane {kernel: exp, dim: 2, size: [2^8, 2^10, 2^12, 2^14]}
  - {<<: *plane, kernel: rbf, length_scale: 0.42426406871192845}
  - {<<: *plane, kernel: cauchy}
  - {<<: *line, kernel: cauchy, overlap: 50%, size: &small [2^8, 2^9, 2^10, 2^11, 2^12]}  # fitted
  # The paper's reference is MATLAB's inv. How far from ours is an inverse made in that way?
  - {<<: *line, kernel: [exp, cauchy], method: ldl, size: *small}
  - {<<: *rbf, method: ldl, size: *small}

quick: {max_size: 2^9}

figures:
  - name: error
    caption: The errors of Table 2.
    where: {overlap: 20%}
    x: size
    y: error
    series: kernel
    panels: dim
    log: [x, y]

tables:
  - &table
    name: iterations_and_error
    caption: Table 2. Iterations to converge, and the error.
    where: {overlap: 20%}
    rows: [dim, size]
    columns: kernel
    values: [iterations, error]
  - <<: *table
    name: one_more_sweep
    caption: Beyond Table 2. The error after one more sweep, which is lower if it came from stopping.
    values: next_error
  - name: fitted_overlap
    caption: Table 2 for IQUAD in 1D, at the fitted overlap of 50%.
    where: {overlap: 50%}
    rows: size
    values: [iterations, error, next_error]
  - <<: *table
    name: references
    caption: Beyond Table 2. The distance between the LDL and Cholesky inverses, which is rounding.
    where: {method: ldl}
    values: error
