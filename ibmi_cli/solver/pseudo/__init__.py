"""The Moore–Penrose inverse, for `--pseudo` and `--rank`.

    spectrum  the lowest eigenvalues, or all of them
    rank      which of them count as zero
    spaces    the null space and the range, in the matrix's own units
    inverses  the result, from a factor or from eigenvectors
    routes    builds it and verifies it
    choosing  what each flag asks for, and which route it takes

docs/method.md derives it.
"""
