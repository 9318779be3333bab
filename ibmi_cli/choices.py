"""The values that options take. Free of imports, so that `--help` can list them at once."""

METHODS = ("auto", "ibmi", "multilevel", "cholesky")
ORDERINGS = ("contiguous", "red-black")
INITIAL_GUESSES = ("identity", "block-inverse", "monte-carlo", "takahashi")
SYMMETRIZE = ("mean", "lower", "upper")
KERNELS = ("exp", "rbf", "iquad", "cauchy", "matern32", "matern52")
