"""The paper's claims, each with the rule that turns saved rows into a verdict.

A rule looks only at cases of the paper's sizes; where there are none, the claim was not run.
"""

from ibmi_cli.experiments.claims.rules import accuracy, conditioning, guesses, sets, speed, theory
from ibmi_cli.experiments.claims.verdicts import REGISTERED

__all__ = ["CLAIMS", "accuracy", "conditioning", "guesses", "sets", "speed", "theory"]

_ORDER = (
    *("Section 2.2", "Theorem 3.2", "Section 4", "Figure 1", "Figure 2", "Table 2", "Figure 3"),
    *("Figure 4", "Table 3", "Table 4", "Section 5.4", "Table 5", "Section 5.5", "Section 5.6"),
    *("Table 6", "Figure 5", "Section 5.7", "Section 5.8"),
)
CLAIMS = sorted(REGISTERED, key=lambda claim: _ORDER.index(claim.source))
