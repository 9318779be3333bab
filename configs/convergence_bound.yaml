# About 10 s on two cores.
version: 1
paper: convergence_bound
title: "Figure 3 and Theorem 3.2: the error and its bound"
description: >
  Two blocks without overlap. Theorem 3.2 bounds the error on the second diagonal block by powers of
  a norm. The exact rate is ρ(G)², where G is the error propagator of a sweep. A second matrix,
  which the paper does not have, shows that the bound can grow.
assumptions:
  - The data are 1D. For Figure 3, σ = 0.383 is fitted so that the bound's rate is the paper's 0.333.

variant: inferred
kernel: rbf
blocks: 2
overlap: 0
measure: [block_error, rate, bound_rate]
history: [estimate, block_error, bound, rate_line]
repeats: 1
cases:
  - {size: 2^12, length_scale: 0.383}  # fitted
  - {size: 2^10, length_scale: 0.6}

figures:
  - &figure
    name: bound
    caption: Figure 3. The error on the second diagonal block, the theorem's bound, and the exact rate.
    where: {length_scale: 0.383}
    x: iteration
    y: [block_error, bound, rate_line]
    log: y
  - <<: *figure
    name: growing_bound
    caption: Beyond the paper. With σ = 0.6 the bound of Theorem 3.2 grows, while the error falls.
    where: {length_scale: 0.6}

tables:
  - name: rates
    caption: Figure 3 and Theorem 3.2. The factor by which a sweep shrinks the error, and the bound.
    rows: [kernel, size]
    values: [iterations, rate, bound_rate]
