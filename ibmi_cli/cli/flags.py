"""How the messages of the library name an option, when a command has called it."""

import shlex

_OTHERWISE = {  # what stands on the command line for these names of Python
    "client": "--workers and --scheduler",
    "factorize": "--only",
    "leave_one_out": "--loo",
    "optimize": "--fit",
}


def flag(name: str, value: object) -> str:
    spelled = _OTHERWISE.get(name) or f"--{name.replace('_', '-')}"
    text = shlex.quote(f"{value:.15g}" if isinstance(value, float) else str(value))
    return spelled if value is None or value is True else f"{spelled} {text}"
