"""From a matrix to a verified inverse, or to the reason why there is none.

The solver checks the matrix, and asks the methods for a factor. It tests each such attempt against
the matrix, and returns the first that passes. If none does, it finds out why, and refuses.

Start at `solve.py`. The algorithms are not here but in `methods/`, which also defines the letters
A, H, Â and Ĥ. Nothing here prints or reads files.
"""
