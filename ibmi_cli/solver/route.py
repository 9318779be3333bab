"""Which inverse the options ask for: the plain one, a pseudo-inverse, or one under constraints."""

from ibmi_cli.methods.interface import Request
from ibmi_cli.solver.checks import Checked
from ibmi_cli.solver.solution import Solution, first_verified


def solution_of(checked: Checked, request: Request) -> Solution | None:
    """None if no attempt held. Few calls need the modules for the last two, which load slowly."""
    if (C := request.options.constraints) is not None:
        from ibmi_cli.solver.constrained import constrained_inverse

        return constrained_inverse(checked, request, C)
    if request.options.pseudo_option:
        from ibmi_cli.solver.pseudo.choosing import pseudo_inverse

        return pseudo_inverse(checked, request)
    return first_verified(request)
