# About 30 s on two cores.
version: 1
paper: initial_guess
title: "Table 6: the initial guess"
description: >
  The paper's four guesses, and zero, on four kernels, with two blocks and no overlap. The paper
  states p = 4096, where nothing was found that gives its table. Its counts are those of p = 256,
  and its row for the identity is that of zero. Both sizes are shown.
assumptions:
  - The data are 1D, with σ = 0.6 as for Table 3, and τ = 0.5 as for Figure 5.
  - The paper's IQUAD is the Cauchy kernel, 1/(1 + r²), as found on Table 2.
  - The paper does not specify its Monte Carlo and Takahashi guesses. These are the ones that ibmi invert makes, each from a Cholesky factor of A.

variant: inferred
size: [256, 4096]  # fitted, and stated
blocks: 2
overlap: 0
initial_guess: [zero, identity, block-inverse, monte-carlo, takahashi]
cases:
  - {kernel: exp}
  - {kernel: rbf, length_scale: 0.6}  # assumed
  - {kernel: cauchy}
  - {kernel: matern52, length_scale: 0.5}  # assumed

quick: {max_size: 256, repeats: 1}

figures:
  - name: iterations
    caption: The counts of Table 6, at the fitted size and at the stated one.
    kind: bars
    x: kernel
    y: iterations
    series: initial_guess
    panels: size

tables:
  - &table
    name: fitted
    caption: >
      Table 6 at the fitted size, p = 256. Cauchy is the paper's IQUAD. Its row for the identity
      stands beside both zero and the identity.
    where: {size: 256}
    rows: initial_guess
    columns: kernel
    values: iterations
  - &stated
    <<: *table
    name: iterations
    caption: Table 6 at the stated size, p = 4096.
    where: {size: 4096}
  - <<: *stated
    name: times
    caption: Beyond the paper. Time of tuned sweeps at p = 4096, the guess included.
    values: seconds
