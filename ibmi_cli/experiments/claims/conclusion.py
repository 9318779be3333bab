"""One paragraph on what holds, what does not, and why. It says only what the verdicts say."""

from collections.abc import Iterable, Sequence

from ibmi_cli.experiments.claims import verdicts as kind
from ibmi_cli.experiments.claims.verdicts import DIFFERS, IN_TREND, NOT_RUN, REPRODUCED, Verdict

_BECAUSE = {
    kind.MISPRINT: "Likely misprints explain why we differ on {}.",
    kind.UNSTATED: "Parameters that the paper leaves out are the likely cause for {}.",
    kind.BASELINE: "We differ on {}, because the paper's baseline is slower than those. We could "
    "not run MATLAB.",
    kind.ROUNDING: "The differences are rounding in {}.",
    kind.PAPER_ERROR: "The paper is wrong about {}.",
    kind.UNEXPLAINED: "We cannot explain why we differ on {}.",
}


def conclusion(verdicts: Sequence[Verdict]) -> str:
    judged = [each for each in verdicts if each.word != NOT_RUN]
    if not judged:
        return without_verdict(verdicts)
    words = [each.word for each in judged]
    sentences = [
        f"Of the paper's {len(verdicts)} claims, we reproduce {words.count(REPRODUCED)} in full "
        f"and {words.count(IN_TREND)} in trend, and differ on {words.count(DIFFERS)}."
    ]
    holding = [each for each in judged if each.word == REPRODUCED]
    if named := [each for each in holding if each.claim.headline]:
        sentences.append(f"What holds includes {_subjects(named)}.")
    if fitted := sum(bool(each.fitted) for each in holding):
        sentences.append(f"For {fitted} of those {len(holding)}, something had to be fitted.")
    for cause, sentence in _BECAUSE.items():
        if affected := [each for each in judged if each.cause == cause]:
            sentences.append(sentence.format(_subjects(affected)))
    return " ".join([*sentences, without_verdict(verdicts)]).strip()


def without_verdict(verdicts: Sequence[Verdict]) -> str:
    """How many of these claims were not judged, and why. Empty if all were."""
    missing = [each for each in verdicts if each.word == NOT_RUN]
    if not missing:
        return ""
    if any(each.evidence == kind.QUICK for each in missing):
        reason = kind.QUICK
    elif len(missing) == 1:
        reason = missing[0].evidence
    else:
        reason = "The cases that they need were not run."
    return f"No verdict on {len(missing)} of {len(verdicts)} claims. {reason}"


def _subjects(verdicts: Iterable[Verdict]) -> str:
    *others, last = (each.claim.subject for each in verdicts)
    return f"{', '.join(others)}{',' * (len(others) > 1)} and {last}" if others else last
