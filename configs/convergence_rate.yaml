# About 2 min on two cores.
version: 1
paper: convergence_rate
title: "Figure 4: convergence with four blocks"
description: >
  Four blocks without overlap. The paper's grid grows denser with p, so neighbouring points
  correlate more strongly and the sweeps slow down.
assumptions:
  - The data are 1D with σ = 0.383, as fitted for Figure 3, in the same section of the paper.

variant: inferred
kernel: rbf
length_scale: 0.383  # assumed
size: [2^8, 2^9, 2^10, 2^11, 2^12, 2^13, 2^14]
blocks: 4
overlap: 0
measure: [block_error, rate]
history: [estimate, block_error]
repeats: 1

quick: {max_size: 2^9}

figures:
  - name: rate
    caption: Figure 4. The error on the second diagonal block, sweep by sweep.
    x: iteration
    y: block_error
    series: size
    log: y

tables:
  - name: rates
    caption: Figure 4 in numbers. Iterations, and the factor by which the error shrinks in each.
    rows: size
    values: [iterations, rate]
