version: 1
paper: red_black
title: Red-black ordering
description: >
  Two sets without overlap: the two halves of the indices, or the odd and the even ones. Red-black
  couplings have full rank, so a sweep costs at least as much as a direct inversion.
assumptions:
  - The data are 1D. Matérn 5/2 has τ = 0.51, fitted to the paper's 61 red-black iterations. That agreement is therefore no evidence.
  - RBF has σ = 0.6, as in the overlap table. Matérn 3/2 has τ = 2; from τ = 3, the smallest that the paper uses elsewhere, contiguous sets need over 500 iterations too.
  - Where red-black is slow, ten doubling steps give iterate 512 in place of the paper's 500.

size: 4096
blocks: 2
overlap: 0
measure: rate
history: estimate
repeats: 1
cases:
  # Sweep by sweep, each red-black row takes a quarter of an hour: --set accelerate=false
  - &exp {kernel: exp}
  - {<<: *exp, ordering: red-black, accelerate: true}
  - &rbf {kernel: rbf, length_scale: 0.6}  # assumed
  - {<<: *rbf, ordering: red-black, accelerate: true}
  - &iquad {kernel: iquad}
  - {<<: *iquad, ordering: red-black, accelerate: true}
  - &matern {kernel: matern32, length_scale: 2}  # assumed
  - {<<: *matern, ordering: red-black, accelerate: true}
  - {kernel: matern52, length_scale: 0.51, ordering: [contiguous, red-black]}  # fitted

figures:
  - name: matern52
    caption: The error estimate for Matérn 5/2, sweep by sweep.
    where: {kernel: matern52}
    x: iteration
    y: estimate
    series: ordering
    log: y
  - name: iterations
    caption: Iterations to converge.
    kind: bars
    x: kernel
    y: iterations
    series: ordering

tables:
  - name: orderings
    caption: Iterations, the last error estimate, and the factor by which a sweep shrinks the error.
    rows: kernel
    columns: ordering
    values: [iterations, estimate, rate]
