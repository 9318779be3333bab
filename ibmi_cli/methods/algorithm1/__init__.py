"""Algorithm 1 of the paper: sweeps of block inversion over index sets.

A is p×p and SPD, H approximates A⁻¹, I is an index set and C its complement. With
W = A[I,I]⁻¹A[I,C], one step is

    H[I,C] ← −W H[C,C],    H[I,I] ← A[I,I]⁻¹ + W H[C,C] Wᵀ.

P is the projection that replaces x[I] by −W x[C], and G = P_K ⋯ P_1. A sweep over all K sets is

    H ← B + G H Gᵀ,

where B is one sweep from H = 0. The paper's estimate is ‖(H A)[I,C]‖₂ on the last set.

That is the scheme as printed. The one inferred from the paper's tables has sets that overlap to one
side, steps on the first set once before it counts, ends each sweep there, and uses ‖·‖_F.

    literal    all of that in thirty lines: read it first. The tests hold the rest to it
    partition  the index sets;  graph  compact ones, found from the matrix
    steps      what a step needs and no sweep changes;  guesses  the first H
    forms      the two ways to keep H;  iteration  one sweep after another
    stopping   which iterates are worth verifying;  rate  how fast they converge
    tuning     the constants
"""

from ibmi_cli.methods.algorithm1.stopping import attempts

__all__ = ["attempts"]
