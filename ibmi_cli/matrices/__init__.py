"""What a matrix is to the solver: a size, and a way to give the entries of any tile."""
