# About 15 s on two cores.
version: 1
paper: first_approximation
title: "Section 2.2: the first approximation"
description: >
  The paper's error estimate after one block inversion with the identity as the guess, before any
  iteration.
assumptions:
  - The data are 1D with σ = 0.6, as fitted for Table 3, in two blocks without overlap.

method: first-step
variant: inferred
kernel: rbf
length_scale: 0.6  # assumed
size: [2^6, 2^7, 2^8, 2^9, 2^10, 2^11, 2^12, 2^13, 2^14]
blocks: 2
overlap: 0
repeats: 1

quick: {max_size: 2^9}

figures:
  - name: first_approximation
    caption: Section 2.2. The error estimate of the first approximation.
    x: size
    y: estimate
    log: [x, y]

tables:
  - name: estimates
    caption: Section 2.2. The error estimate of the first approximation.
    rows: size
    values: estimate
