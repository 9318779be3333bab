version: 1
paper: convergence_bound
title: The error and its bound
description: >
  Two blocks without overlap. The paper's theorem bounds the error on the second diagonal block by
  powers of a norm. The exact rate is ρ(G)², where G is the error propagator of a sweep.
assumptions:
  - The data are 1D with σ = 0.383, fitted so that the bound's rate is the paper's 0.333. That agreement is therefore no evidence.

kernel: rbf
length_scale: 0.383  # fitted; from about 0.44 on, the bound grows although the error falls
size: 2^12
blocks: 2
overlap: 0
measure: [block_error, rate, bound_rate]
history: [estimate, block_error, bound, rate_line]
repeats: 1

figures:
  - name: bound
    caption: The error on the second diagonal block, the theorem's bound, and the exact rate.
    x: iteration
    y: [block_error, bound, rate_line]
    log: y

tables:
  - name: rates
    caption: The factor by which the error shrinks in a sweep.
    rows: [kernel, size]
    values: [iterations, rate, bound_rate]
