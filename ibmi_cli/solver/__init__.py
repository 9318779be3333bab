"""From a matrix to a verified inverse. It neither prints nor reads files.

A is the p×p input, H approximates A⁻¹, and F is a factor with A ≈ F Fᵀ. `scale` is the diagonal of
D = diag(A)^(-1/2); accuracy is judged on Â = D A D and Ĥ = D⁻¹H D⁻¹, so that units never matter.
"""
