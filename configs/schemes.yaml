# About 30 s on two cores.
version: 1
paper: schemes
title: "Tables 2 to 4 in part: the printed scheme beside the inferred"
description: >
  Some rows of Tables 2, 3 and 4, by Algorithm 1 as the paper prints it and by the scheme inferred
  from its tables. IQUAD is the kernel as printed, 1/√(1 + r²), and IQUAD (Cauchy) is
  1/(1 + r²).
assumptions:
  - As printed, each inner edge of a block moves out by half the overlap.
  - Both schemes get the length scales that were fitted to Tables 3 and 4.

variant: [printed, inferred]
repeats: 1
cases:
  - &table_2 {kernel: [iquad, cauchy], dim: 1, size: [256, 1024], blocks: 2, overlap: 20%, measure: error}
  - {<<: *table_2, kernel: [exp, iquad, cauchy], dim: 2}
  - &table_3 {kernel: rbf, dim: 1, size: 4096, length_scale: 0.6, blocks: 6, overlap: [0, 5%, 10%, 15%, 20%]}
  - {<<: *table_3, dim: 2, length_scale: 0.7071067811865476, blocks: 2}

quick: {max_size: 256}

tables:
  - name: table_2
    caption: From Table 2.
    where: {kernel: [exp, iquad, cauchy]}
    rows: [dim, kernel, size]
    columns: variant
    values: [iterations, error]
  - name: tables_3_and_4
    caption: From Tables 3 (1D) and 4 (2D).
    where: {kernel: rbf}
    rows: [dim, blocks, variant]
    columns: overlap
    values: iterations
