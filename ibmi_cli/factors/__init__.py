"""The one interface to an inverse that need not be formed, and the factors made of other factors.

    base       `Factorization`: give `solve` and `logdet`, and all else follows
    dense      an inverse that is held whole, or as H = U Uᵀ
    composed   rows in another order, a multiple, and independent parts
    corrected  a change of low rank
    stack      many tiny parts of one size

A is the p×p matrix, and H its inverse or pseudo-inverse. Nothing here reads A.
"""
