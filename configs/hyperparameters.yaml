version: 1
paper: hyperparameters
title: Length scale and conditioning
description: >
  Four blocks with 5% overlap, as σ and τ grow. In the rows that do not converge, the estimate
  levels off at the iteration's rounding floor. LAPACK's floor, beside it, is the same estimate
  taken on the Cholesky inverse.
assumptions:
  - The data are 1D, as the condition numbers confirm.
  - The paper's column "Error" is read as its stopping estimate, since the rows that converge have it below 1e-8 and the others above.
  - Dense sweeps are stopped after 5 iterations, not 500; their estimate has levelled off by then.

size: 4096
blocks: 4
overlap: 5%
measure: [error, condition, floor]
history: estimate
repeats: 1
cases:
  - &rbf {kernel: rbf, length_scale: [0.3, 0.5, 0.7, 0.9, 1.1]}
  - &matern {kernel: matern32, length_scale: [3, 6, 9, 12, 15]}
  # 500 dense sweeps take ten minutes a row: --set max_iterations=500
  - {<<: *rbf, method: ibmi-dense, max_iterations: 5}
  - {<<: *matern, method: ibmi-dense, max_iterations: 5}

quick: {size: 256, max_iterations: 20}

figures:
  - name: floor
    caption: The last estimate of dense sweeps, that of LAPACK's inverse, and the error.
    where: {method: ibmi-dense}
    x: length_scale
    y: [estimate, floor, error]
    panels: kernel
    log: y
  - name: levelling_off
    caption: The estimate of dense sweeps on RBF matrices, sweep by sweep.
    where: {method: ibmi-dense, kernel: rbf}
    x: iteration
    y: estimate
    series: length_scale
    log: y
  - name: condition
    caption: The condition number of A.
    where: {method: ibmi-dense}
    x: length_scale
    y: condition
    panels: kernel
    log: y

tables:
  - &table
    name: dense_sweeps
    caption: Dense sweeps, as in the paper.
    where: {method: ibmi-dense}
    rows: [kernel, length_scale]
    values: [iterations, seconds, estimate, condition, floor, error]
  - {<<: *table, name: tuned_sweeps, caption: Tuned sweeps., where: {method: ibmi}}
