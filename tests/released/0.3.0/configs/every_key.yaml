version: 1
title: Every key
description: A small case for each key and each of its values.
assumptions: [None.]
paper: convergence_bound

size: 36
max_size: 100
repeats: 1
kernel: exp
measure: [error]
cases:
  - {kernel: [exp, rbf, iquad, cauchy, matern32, matern52, gmrf], dim: 2, length_scale: 0.5, noise: 0.1}
  - {method: [ibmi-dense, first-step, sparse, multilevel, auto, lu, cholesky, cg, newton-schulz, takahashi]}
  - method: [hutchinson, monte-carlo, simple-rbmc, block-rbmc, iterative-interface, krylov-rbmc, robbins-monro]
    kernel: gmrf
    target: diagonal
    effort: 5
  - {initial_guess: [block-inverse, monte-carlo, takahashi], blocks: 3, overlap: 30%, tol: 1e-6}
  - {variant: [printed, inferred], initial_guess: zero, blocks: 3, measure: [error, dense_seconds]}
  - {matrix: [../matrices/labelled.fits, ../matrices/long.csv], method: auto}
  - {ordering: red-black, accelerate: true, max_iterations: 4, target: inverse}
  - {matrix: ../matrices/labelled.npz, key: inverse, method: auto}
  - {method: [ldl, blocks, toeplitz], variance: 2}
  - {dim: 3, size: 27, initial_guess: [block-takahashi, block-monte-carlo]}
  - {points: points.csv, columns: [x, y], ordering: graph, blocks: 2, overlap: 0, measure: [next_error, scaled_rate]}
  - {matrix: ../matrices/triplets.giv, sets: sets.txt}
  - method: ibmi-dense
    blocks: 2
    overlap: 0
    ordering: contiguous
    initial_guess: identity
    max_iterations: 3
    measure: [error, relative_error, block_error, condition, floor, rate, bound_rate, flops]
    history: [estimate, error, block_error, bound, rate_line]
quick: {size: 16}

figures:
  - name: decay
    caption: The error of each sweep.
    kind: lines
    where: {blocks: 2}
    x: iteration
    y: [block_error]
    series: [kernel]
    panels: [size]
    log: [y]
    slopes: false
    guide: bound
tables:
  - name: counts
    caption: Sweeps.
    where: {dim: 2}
    rows: [kernel]
    columns: [size]
    values: [iterations]
    brackets: error
