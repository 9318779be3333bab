# About 11 min on two cores.
version: 1
paper: cpu_time
title: "Figures 1 and 2: time against size"
description: >
  Two blocks with 20% overlap, on three kernels in 1D and 2D. The paper compares its dense sweeps
  with MATLAB's inv, which we could not run. LDL is how MathWorks describes inv for such a matrix,
  and LU is how it does for others. Cholesky is LAPACK's dpotrf and dpotri. Tuned Algorithm 1,
  multilevel IBMI and the automatic choice of method go beyond the paper. Only the last two include
  input checks and verification in their times.
assumptions:
  - The paper's IQUAD is the Cauchy kernel, 1/(1 + r²), as found on Table 2.
  - The RBF length scale is not given; σ = 0.6/√2 is that of Table 2.
  - The 2D grid covers [0, p^0.45]², row by row; on the unit square, RBF and IQUAD are singular.
  - Dense sweeps invert each block once, not in every sweep, and form only half of a symmetric product. Both favour them.
  - Memory for the result is touched before the clock starts. Fresh memory can take a virtual machine seconds to supply, which would show as a jump in the multilevel times at p = 16384.

method: [ibmi-dense, lu, ibmi, multilevel, cholesky]
variant: inferred
blocks: 2
overlap: 20%
measure: flops

# The paper goes to 2^15 in 1D, which takes the dense methods hours and some 40 GB. For all of
# it: --set max_size=2^15
max_size: 2^13
cases:
  - &exp {kernel: exp, dim: 1, size: [2^8, 2^9, 2^10, 2^11, 2^12, 2^13, 2^14, 2^15]}
  - &rbf {<<: *exp, kernel: rbf, length_scale: 0.42426406871192845}  # assumed: 0.6/√2
  - {<<: *exp, kernel: cauchy}
  - &exp_2d {kernel: exp, dim: 2, size: [2^8, 2^10, 2^12, 2^14]}
  - &rbf_2d {<<: *exp_2d, kernel: rbf, length_scale: 0.42426406871192845}
  - {<<: *exp_2d, kernel: cauchy}
  # One more size costs ten minutes a kernel, but the multilevel method only seconds.
  - {<<: *exp_2d, max_size: 2^14}
  - {<<: *exp, kernel: [exp, cauchy], method: multilevel, max_size: 2^14}
  - {<<: *rbf, method: multilevel, max_size: 2^14}
  - {<<: *exp_2d, kernel: cauchy, method: multilevel, max_size: 2^14}
  - {<<: *rbf_2d, method: multilevel, max_size: 2^14}
  # LDL takes minutes a case from 2^13 on.
  - {<<: *exp, kernel: [exp, cauchy], method: ldl, size: &small [2^8, 2^9, 2^10, 2^11, 2^12]}
  - {<<: *rbf, method: ldl, size: *small}
  - {<<: *exp_2d, kernel: [exp, cauchy], method: ldl, size: &small_2d [2^8, 2^10, 2^12]}
  - {<<: *rbf_2d, method: ldl, size: *small_2d}
  # The scheme as printed has one step fewer.
  - {<<: *exp, kernel: [exp, cauchy], method: ibmi-dense, variant: printed}
  - {<<: *rbf, method: ibmi-dense, variant: printed}
  - {<<: *exp_2d, kernel: [exp, cauchy], method: ibmi-dense, variant: printed}
  - {<<: *rbf_2d, method: ibmi-dense, variant: printed}
  # What `ibmi invert` does by default.
  - {<<: *exp, kernel: [exp, cauchy], method: auto, max_size: 2^14}
  - {<<: *rbf, method: auto, max_size: 2^14}
  - {<<: *exp_2d, kernel: [exp, cauchy], method: auto, max_size: 2^14}
  - {<<: *rbf_2d, method: auto, max_size: 2^14}

quick: {max_size: 2^9, repeats: 1}

figures:
  - &figure
    name: figure_1
    caption: >
      Figure 1. Time of dense sweeps in both schemes, of LDL and of LU, for 1D data. Stars are the
      paper's times, that of its inv in the colour of LU.
    where: {dim: 1, method: [ibmi-dense, ldl, lu]}
    x: size
    y: seconds
    series: [method, variant]
    panels: kernel
    log: [x, y]
  - <<: *figure
    name: figure_2
    caption: Figure 2. The same for 2D data.
    where: {dim: 2, method: [ibmi-dense, ldl, lu]}
  - name: time
    caption: >
      Beyond the paper. Our faster methods, and Cholesky, beside those. Slopes are fitted to
      each line's last three points.
    where: {variant: inferred}
    x: size
    y: seconds
    series: method
    panels: [kernel, dim]
    log: [x, y]
    slopes: true
    guide: flops

tables:
  - name: times
    caption: Figures 1 and 2 in numbers. Time to the whole inverse.
    where: {variant: inferred}
    rows: [dim, kernel, size]
    columns: method
    values: seconds
  - name: schemes
    caption: Dense sweeps in both schemes.
    where: {method: ibmi-dense}
    rows: [dim, kernel, size]
    columns: variant
    values: seconds
    brackets: iterations
