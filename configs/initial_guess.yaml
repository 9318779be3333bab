# About 30 s on two cores.
version: 1
paper: initial_guess
title: "Table 6: the initial guess"
description: >
  Initial guesses on four kernels, with two blocks and no overlap. The paper states p = 4096, where
  nothing was found that gives its table. Its counts are those of p = 256, its row for the identity
  is that of zero, and its other guesses are those of the block A[C,C] alone. What it states and
  what fits are both shown.
assumptions:
  - The data are 1D, with σ = 0.6 as for Table 3, and τ = 0.5 as for Figure 5.
  - The paper's IQUAD is the Cauchy kernel, 1/(1 + r²), as found on Table 2.
  - The paper does not specify its Monte Carlo and Takahashi guesses. The verdicts take them on the block A[C,C], Monte Carlo with one sample. The plain ones are those of ibmi invert, from a Cholesky factor of all of A.

variant: inferred
size: [256, 4096]  # fitted, and stated
blocks: 2
overlap: 0
initial_guess: [zero, identity, block-inverse, block-monte-carlo, block-takahashi, monte-carlo, takahashi]
cases:
  - {kernel: exp}
  - {kernel: rbf, length_scale: 0.6}  # assumed
  - {kernel: cauchy}
  - {kernel: matern52, length_scale: 0.5}  # assumed

quick: {max_size: 256, repeats: 1}

figures:
  - name: iterations
    caption: The counts of Table 6, at the fitted size and at the stated one. C is the set of rows on which the guess is made.
    kind: heatmap
    x: kernel
    y: iterations
    series: initial_guess
    panels: size
    log: y

tables:
  - &table
    name: table_6
    caption: Table 6 as fitted. The size is p = 256, and zero stands for the paper's identity.
    where: {size: 256, initial_guess: [zero, block-inverse, block-monte-carlo, block-takahashi]}
    rows: initial_guess
    columns: kernel
    values: iterations
  - <<: *table
    name: fitted
    caption: Table 6 at the fitted size, p = 256, with every reading of its guesses.
    where: {size: 256}
  - &stated
    <<: *table
    name: iterations
    caption: Table 6 at the stated size, p = 4096.
    where: {size: 4096}
  - <<: *stated
    name: times
    caption: Beyond the paper. Time of tuned sweeps at p = 4096, the guess included.
    values: seconds
