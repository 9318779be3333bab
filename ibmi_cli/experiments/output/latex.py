"""A table that pdflatex compiles without any package, and that fits the width of a page."""

import re
import unicodedata
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from ibmi_cli.experiments.output.layout import Layout

# In digits of \footnotesize: the text of the class `article`, and the gap between two columns.
_PAGE, _GAP = 80, 1.9
# The lines of a table that fit on a page, under its caption.
_MOST_LINES = 46
_SMALL = r"\footnotesize\setlength{\tabcolsep}{4pt}\renewcommand{\arraystretch}{1.1}\medmuskip=1mu"

_TEXT = {sign: "\\" + sign for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "\n": " ",
    "é": r"\'e",
}
_TEXT |= {"–": "--", "—": "---", "‘": "`", "’": "'", "“": "``", "”": "''", "…": r"\dots{}"}
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
_COMMANDS = {"‖": "|", "√": "surd", "×": "times", "≈": "approx", "≤": "le", "≥": "ge", "≠": "ne"}
_COMMANDS |= {"·": "cdot", "±": "pm", "∞": "infty", "→": "to", "⌊": "lfloor", "⌋": "rfloor"}
for _letter in _GREEK:
    _name = unicodedata.name(_letter).split()[-1].replace("LAMDA", "LAMBDA")
    _COMMANDS[_letter] = _name.lower() if _letter.islower() else _name.title()
_COMMANDS["ε"] = "varepsilon"
_SIGNS = str.maketrans(
    _TEXT | {"−": "$-$"} | {sign: f"$\\{name}$" for sign, name in _COMMANDS.items()}
)
_SCRIPTS = {"^": "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁽⁾ⁱⁿʳᵏᵀ", "_": "₀₁₂₃₄₅₆₇₈₉₊₋₍₎ᵢⱼₖₙₚᵣ"}
# A number such as 1.6e-13 that stands alone, and so is no part of a file's name.
_POWER = re.compile(r"(?<![^\s(])(\d(?:\.\d+)?)e\+?(-?)0?(\d+)(?![^\s),])")


class _Column(NamedTuple):
    span: str
    title: str
    ours: list[str]
    paper: list[str]
    align: str

    @property
    def width(self) -> float:
        """Headings are broken between words, to the width of the cells."""
        return max(map(_length, [*self.ours, *self.paper, *_words(self.title)]))


def _length(text: str) -> float:
    """About how many digits would be as wide."""
    narrow = sum(sign in " .,()[]-fijlrt" for sign in text)
    wide = sum(sign.isupper() or sign in "mw%=" or not sign.isascii() for sign in text)
    return len(text) - 0.35 * narrow + 0.5 * wide + 3.3 * len(_POWER.findall(text))


def _words(text: str) -> list[str]:
    """A formula stays whole, and a number stays with its name."""
    return re.split(r"(?<!−) (?![−=]|\d[,/]|\w$)", text)


def escape(text: str) -> str:
    text = re.sub("-(?=-)", "-\0", text).translate(_SIGNS).replace("\0", "{}")
    for mark, signs in _SCRIPTS.items():
        for run in sorted(re.findall(f"[{signs}]+", text), key=len, reverse=True):
            plain = unicodedata.normalize("NFKC", run).replace("−", "-")
            text = text.replace(run, f"${mark}{{{plain}}}$")
    return text


def as_latex(layout: Layout, label: str) -> str:
    """What is too wide or too long is cut into parts, each with the columns that name its rows."""
    columns = _columns(layout)
    keys, values = columns[: layout.keys], columns[layout.keys :]
    caption = [layout.caption.strip()]
    if any(any(column.paper) for column in values):
        caption.append("The paper's values are in italics, below ours.")
    if any(" max" in cell for column in values for cell in column.ours + column.paper):
        caption.append("A count with “max” did not converge.")
    top = rf"\caption{{{escape(' '.join(caption).strip())}}}"
    top += f"\n\\label{{tab:{re.sub('[^A-Za-z0-9_-]', '-', label)}}}"

    pages: list[list[str]] = [[]]
    for part in _parts(keys, values):
        for tabular in _tabulars(keys + part):
            if pages[-1] and len(pages[-1]) + len(tabular) > _MOST_LINES:
                pages.append([])
            pages[-1] += tabular
    lines = []
    for page in pages:
        lines += [r"\begin{table}", r"\centering", top, _SMALL, *page, r"\end{table}"]
        top = r"\addtocounter{table}{-1}\caption{Continued.}"
    return "\n".join([*lines, ""])


def _parts(keys: list[_Column], values: list[_Column]) -> list[list[_Column]]:
    parts: list[list[_Column]] = [[]]
    for _, grouped in groupby(values, key=lambda column: column.span):
        group = list(grouped)  # columns under one heading stay together, if they can
        for piece in [group] if _width(keys + group) <= _PAGE else ([each] for each in group):
            if parts[-1] and _width(keys + parts[-1] + piece) > _PAGE:
                parts.append([])
            parts[-1] += piece
    return parts


def _columns(layout: Layout) -> list[_Column]:
    spans = [title for title, count in layout.spans for _ in range(count)]
    columns = []
    for i, title in enumerate(layout.header):
        ours, paper = [row[i].ours for row in layout.body], [row[i].paper for row in layout.body]
        words = i < layout.keys and not all(re.fullmatch(r"[-+.\de%]+", cell) for cell in ours)
        columns.append(_Column(spans[i] if spans else "", title, ours, paper, "rl"[words]))
    return columns


def _width(columns: list[_Column]) -> float:
    return sum(column.width + _GAP for column in columns) - _GAP


def _heading(text: str, width: float, align: str) -> str:
    rows: list[str] = []
    for word in _words(text):
        if rows and _length(f"{rows[-1]} {word}") <= width:
            word = f"{rows.pop()} {word}"
        rows.append(word)
    first, *more = map(_cell, rows)
    lines = r" \\ ".join([first, *more])
    return rf"\begin{{tabular}}[b]{{@{{}}{align}@{{}}}}{lines}\end{{tabular}}" if more else first


def _cell(text: str, italic: bool = False) -> str:
    def power(match: re.Match[str]) -> str:
        number = rf"{match[1]}\times10^{{{match[2]}{match[3]}}}".removeprefix(r"1\times")
        return rf"$\mathit{{{number}}}$" if italic else f"${number}$"

    text = "--" if text == "-" else _POWER.sub(power, escape(text))
    return rf"\textit{{{text}}}" if italic and text else text


def _tabulars(columns: list[_Column]) -> Iterator[list[str]]:
    """As many as it takes for each to fit on a page."""
    aligns = "".join(column.align for column in columns)
    lines = [r"\par\medskip", rf"\begin{{tabular}}{{@{{}}{aligns}@{{}}}} \hline"]
    if any(column.span for column in columns):
        spans, rules, end = [], "", 0
        for title, grouped in groupby(columns, key=lambda column: column.span):
            group = list(grouped)
            heading = _heading(title, _width(group), "c")
            spans.append(rf"\multicolumn{{{len(group)}}}{{c}}{{{heading}}}")
            rules += rf" \cline{{{end + 1}-{end + len(group)}}}" * bool(title)
            end += len(group)
        lines.append(" & ".join(spans) + r" \\" + rules)
    lines.append(" & ".join(_heading(c.title, c.width, c.align) for c in columns) + r" \\")
    lines.append(r"\hline\noalign{\smallskip}")
    body: list[str] = []
    for i in range(len(columns[0].ours)):
        body.append(" & ".join(_cell(column.ours[i]) for column in columns) + r" \\")
        if any(column.paper[i] for column in columns):
            body.append(" & ".join(_cell(c.paper[i], italic=True) for c in columns) + r" \\[2pt]")
        if len(body) >= _MOST_LINES - 4 or i == len(columns[0].ours) - 1:
            yield [*lines, *body, r"\hline \end{tabular}"]
            body = []
