# About 3 min on two cores.
version: 1
paper: red_black
title: "Figure 5: red-black ordering"
description: >
  Two sets without overlap: the two halves of the indices, or the odd and the even ones. Red-black
  couplings have full rank, so a sweep costs at least as much as a direct inversion.
assumptions:
  - The data are 1D. Matérn 5/2 has τ = 0.5, the round value that comes nearest to the paper's 61 red-black iterations.
  - The paper's IQUAD is the Cauchy kernel, 1/(1 + r²), as found on Table 2.
  - RBF has σ = 0.6, as for Table 3. Matérn 3/2 has τ = 2; from τ = 3, the smallest that the paper uses elsewhere, contiguous sets need over 500 iterations too.
  - Where red-black is slow, ten doubling steps give iterate 512 in place of the paper's 500.

variant: inferred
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
  - &iquad {kernel: cauchy}
  - {<<: *iquad, ordering: red-black, accelerate: true}
  - &matern {kernel: matern32, length_scale: 2}  # assumed
  - {<<: *matern, ordering: red-black, accelerate: true}
  - {kernel: matern52, length_scale: 0.5, ordering: [contiguous, red-black]}  # fitted

figures:
  - name: matern52
    caption: Figure 5. The error estimate for Matérn 5/2, sweep by sweep. Stars are the paper's last points.
    where: {kernel: matern52}
    x: iteration
    y: estimate
    series: ordering
    log: y
  - name: iterations
    caption: Section 5.7. Iterations for all five kernels.
    kind: bars
    x: kernel
    y: iterations
    series: ordering

tables:
  - name: orderings
    caption: >
      Section 5.7 in numbers. Iterations, the last error estimate, and the factor by which a sweep
      shrinks the error.
    rows: kernel
    columns: ordering
    values: [iterations, estimate, rate]
