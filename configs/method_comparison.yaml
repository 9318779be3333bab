# About 2 min on two cores.
version: 1
title: "Section 1: the methods that the paper surveys"
description: >
  Error against time, for the whole inverse and for its diagonal, on a dense kernel matrix and on
  the sparse precision matrix of a 2D Gaussian Markov random field (GMRF). The paper names these
  methods and measures none. Along a line, a method is given more samples or iterations. Errors are
  relative, in the 2-norm for the inverse and in the largest entry for the diagonal.
assumptions:
  - The reference is LAPACK's Cholesky inverse, which flatters Cholesky itself. No error is reported as less than ε = 2.2e-16.
  - The sampling methods draw from a Cholesky factor, banded for the GMRF, and its cost is part of their time. Krylov–RBMC draws by Lanczos's method.
  - Robbins–Monro is made for small Hessians. At this size it skips its first thousands of steps, and gains less than a digit in the time given.
  - Only multilevel IBMI and the automatic choice of method check their input and verify their result within their time.

size: 2304  # 48 × 48. CG on every column is the slowest: its cost grows as p³ from here.
measure: relative_error
target: [inverse, diagonal]

cases:
  - &dense {kernel: matern32, length_scale: 1, noise: 0.01, method: [multilevel, cholesky, lu, takahashi]}
  - {<<: *dense, method: ibmi, overlap: 2%, tol: [1e-2, 1e-8]}
  - {<<: *dense, method: newton-schulz, target: inverse, effort: [6, 9, 12]}
  - {<<: *dense, method: cg, target: inverse, effort: [2, 8]}
  - {<<: *dense, method: monte-carlo, effort: [20, 200, 2000]}
  - {<<: *dense, method: [hutchinson, simple-rbmc, block-rbmc, iterative-interface],
     target: diagonal, effort: [20, 200, 2000]}
  - {<<: *dense, method: krylov-rbmc, target: diagonal, effort: [20, 200]}
  - {<<: *dense, method: robbins-monro, target: inverse, effort: [10000, 40000]}

  - &field {kernel: gmrf, method: [multilevel, cholesky, lu, takahashi]}
  - {<<: *field, method: ibmi, overlap: 20%, tol: [1e-2, 1e-8]}
  - {<<: *field, method: newton-schulz, target: inverse, effort: [6, 9, 12]}
  - {<<: *field, method: cg, target: inverse, effort: [5, 20, 80]}
  - {<<: *field, method: monte-carlo, effort: [20, 200, 2000]}
  - {<<: *field, method: [hutchinson, simple-rbmc, block-rbmc, iterative-interface, krylov-rbmc],
     target: diagonal, effort: [20, 200, 2000]}
  - {<<: *field, method: robbins-monro, target: inverse, effort: [40000, 70000]}

  # What `ibmi invert` does by default.
  - {<<: *dense, method: auto}
  - {<<: *field, method: auto}

quick: {size: 144, repeats: 1}

figures:
  - name: error_against_time
    caption: Beyond the paper. Lower and further left is better.
    x: seconds
    y: relative_error
    series: method
    panels: [kernel, target]
    log: [x, y]

tables:
  - &table
    name: inverse
    caption: The whole inverse.
    where: {target: inverse}
    rows: [method, effort, tol]
    columns: kernel
    values: [seconds, relative_error]
  - {<<: *table, name: diagonal, caption: The diagonal., where: {target: diagonal}}
