# About 2 min on two cores.
version: 1
paper: hyperparameters
title: "Table 5: length scale and conditioning"
description: >
  Four blocks with 5% overlap, as σ and τ grow. In the rows that do not converge, the estimate
  levels off at the iteration's rounding floor. Every estimate in the table is rounding, which depends
  on the order of operations, so none is expected to equal the paper's. LAPACK's floor is the same
  estimate taken on the Cholesky inverse.
assumptions:
  - The data are 1D, as the condition numbers confirm.
  - The paper's column "Error" is read as its stopping estimate, since the rows that converge have it below 1e-8 and the others above.
  - Tuned sweeps give the counts, and do all 500 iterations. Dense sweeps, beside them, are stopped after 5; their estimate has levelled off by then.

variant: inferred
size: 4096
blocks: 4
overlap: 5%
measure: [error, condition, floor, dense_seconds]
history: estimate
repeats: 1
cases:
  - &rbf {kernel: rbf, length_scale: [0.3, 0.5, 0.7, 0.9, 1.1]}
  - &matern {kernel: matern32, length_scale: [3, 6, 9, 12, 15]}
  # 500 dense sweeps take ten minutes a row: --set max_iterations=500
  - {<<: *rbf, method: ibmi-dense, max_iterations: 5}
  - {<<: *matern, method: ibmi-dense, max_iterations: 5}
  # The paper's remedies: more overlap or fewer blocks (Section 5.5), and scaling (Section 5.8).
  - {kernel: rbf, length_scale: [0.9, 1.1], blocks: [2, 4], overlap: [20%, 50%], measure: [], history: []}
  - {kernel: rbf, length_scale: 0.6, size: 256, blocks: 2, overlap: 0, measure: [condition, rate, scaled_rate], history: []}

quick: {size: 256, max_iterations: 20}

figures:
  - name: floor
    caption: Beyond Table 5. The last estimate of dense sweeps, that of LAPACK's inverse, and the error.
    where: {method: ibmi-dense}
    x: length_scale
    y: [estimate, floor, error]
    panels: kernel
    log: y
  - name: levelling_off
    caption: Beyond Table 5. The estimate of dense sweeps on RBF matrices, sweep by sweep.
    where: {method: ibmi-dense, kernel: rbf}
    x: iteration
    y: estimate
    series: length_scale
    log: y
  - name: condition
    caption: The condition numbers of Table 5.
    where: {method: ibmi-dense}
    x: length_scale
    y: condition
    panels: kernel
    log: y

tables:
  - name: table_5
    caption: Table 5. The length scale is σ for RBF and τ for Matérn 3/2.
    where: &stated {method: ibmi, overlap: 5%}
    rows: [kernel, length_scale]
    values: [iterations, dense_seconds, estimate, condition]
  - &table
    name: dense_sweeps
    caption: Table 5 by dense sweeps, which are stopped early.
    where: {method: ibmi-dense}
    rows: [kernel, length_scale]
    values: [iterations, seconds, estimate, condition, floor, error]
  - {<<: *table, name: tuned_sweeps, caption: Table 5 by tuned sweeps., where: *stated}
  - name: partitions
    caption: Section 5.5. The last error estimate of the rows that stall, on other partitions.
    where: {method: ibmi, kernel: rbf, length_scale: [0.9, 1.1]}
    rows: [blocks, length_scale]
    columns: overlap
    values: estimate
    brackets: iterations
  - name: scaling
    caption: Section 5.8. The rate, and the rate once rows and columns are scaled by 1 to 10000.
    where: {overlap: 0}
    rows: [kernel, size]
    values: [condition, rate, scaled_rate]
