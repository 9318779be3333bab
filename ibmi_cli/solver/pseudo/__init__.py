"""The Moore–Penrose inverse, for `pseudo` and `rank`. docs/method.md derives it.

choosing  what each option asks for: start here
parts     a matrix that falls apart, or has rows of zeros
routes    the attempts that the loop verifies: from a factor, or from eigenvectors
spaces    the null space and the range, in the matrix's own units
rank      which eigenvalues count as zero
spectrum  the lowest eigenvalues, or all of them
"""
