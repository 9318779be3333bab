"""Seeded stochastic estimators. Their error falls as one over the root of the sample count.

Solves and samples come from a Cholesky factor, or from Lanczos's method where the name says so.
Their cost is part of each method's.
"""

import numpy as np

from ibmi_cli.baselines.band import BandCholesky
from ibmi_cli.baselines.krylov import inverse_root_times
from ibmi_cli.baselines.operands import Operand, row_dots, times
from ibmi_cli.linalg import Array, dense

SAMPLES = 100
_SEED = 0


def draw(A: Operand, samples: int) -> Array:
    """The paper's Z: columns drawn from N(0, A⁻¹)."""
    return BandCholesky(A).sample(samples, np.random.default_rng(_SEED))


def draw_by_krylov(A: Operand, samples: int) -> Array:
    noise = np.random.default_rng(_SEED).standard_normal((A.shape[0], samples))
    return inverse_root_times(A, noise)


def hutchinson(A: Operand, samples: int = SAMPLES) -> Array:
    """Σ z ⊙ Hz ⊘ Σ z ⊙ z, over vectors z of random signs."""
    Z = np.random.default_rng(_SEED).choice([-1.0, 1.0], (A.shape[0], samples))
    return row_dots(Z, BandCholesky(A).solve(Z)) / samples


def monte_carlo_inverse(A: Operand, samples: int = SAMPLES) -> Array:
    """Z Zᵀ / Nₛ."""
    H = np.zeros(A.shape)
    dense.add_gram(draw(A, samples), H, 1 / samples)
    return dense.mirror(H)


def monte_carlo_diagonal(A: Operand, samples: int = SAMPLES) -> Array:
    Z = draw(A, samples)
    return row_dots(Z, Z) / samples


def simple_rbmc(A: Operand, samples: int = SAMPLES) -> Array:
    """Var zᵢ = Var(zᵢ | the rest) + Var E(zᵢ | the rest). The first is 1/aᵢᵢ; sample the second."""
    Z, a = draw(A, samples), A.diagonal()
    means = Z - times(A, Z) / a[:, None]
    return 1 / a + row_dots(means, means) / samples
