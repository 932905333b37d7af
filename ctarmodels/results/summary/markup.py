"""Escaping names for LaTeX and CSV, where some characters would otherwise be commands."""

from __future__ import annotations

import re
import unicodedata

_COMMANDS = (
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"}
    | {"`": r"\textasciigrave{}", '"': r"\UseTextSymbol{T1}{\textquotedbl}"}
)
#: Characters that need math mode, each followed by its command or the Latin letter of its shape.
_SYMBOLS = r"""
    α \alpha β \beta γ \gamma δ \delta ε \varepsilon ϵ \epsilon ζ \zeta η \eta θ \theta ϑ \vartheta
    ι \iota κ \kappa λ \lambda μ \mu ν \nu ξ \xi ο o π \pi ϖ \varpi ρ \rho ϱ \varrho σ \sigma
    ς \varsigma τ \tau υ \upsilon φ \varphi ϕ \phi χ \chi ψ \psi ω \omega
    Γ \Gamma Δ \Delta Θ \Theta Λ \Lambda Ξ \Xi Π \Pi Σ \Sigma Υ \Upsilon Φ \Phi Ψ \Psi Ω \Omega
    Α \mathrm{A} Β \mathrm{B} Ε \mathrm{E} Ζ \mathrm{Z} Η \mathrm{H} Ι \mathrm{I} Κ \mathrm{K}
    Μ \mathrm{M} Ν \mathrm{N} Ο \mathrm{O} Ρ \mathrm{P} Τ \mathrm{T} Χ \mathrm{X}
    ∆ \Delta ∇ \nabla ∂ \partial ∑ \sum ∏ \prod ∫ \int √ \surd ∞ \infty ℓ \ell ′ {}' ″ {}''
    − - ∓ \mp ∗ \ast ⋅ \cdot ≤ \leq ≥ \geq ≠ \neq ≈ \approx ≡ \equiv ∼ \sim ∝ \propto ∈ \in
    ↔ \leftrightarrow ⇒ \Rightarrow
""".split()  # noqa: SIM905
_MATHEMATICS = dict(zip(_SYMBOLS[::2], _SYMBOLS[1::2], strict=True))
#: Combining marks, with their accents in text and in mathematics.
_ACCENTS = {
    "\u0300": ("`", "grave"),
    "\u0301": ("'", "acute"),
    "\u0302": ("^", "hat"),
    "\u0303": ("~", "tilde"),
    "\u0304": ("=", "bar"),
    "\u0305": ("=", "bar"),
    "\u0306": ("u", "breve"),
    "\u0307": (".", "dot"),
    "\u0308": ('"', "ddot"),
    "\u030c": ("v", "check"),
}
#: What pdflatex reads without a package: in its default fonts, and only in those of T1.
_KNOWN = re.compile("[ -~\xa1-\u0125\u0128-\u0137\u0139-\u013e\u0141-\u0148\u014a-\u0165"
                    "\u0168-\u017eȘșȚț–—‘’“”†‡•…‰€™←↑→↓]")  # fmt: skip
_IN_T1 = set("«»ÐÞðþĄąĐđĘęĮįŊŋŲųǪǫ˛‚„‹›")
#: ``\namechar{character}{code}`` prints the character if the document can, and else its code.
_FALLBACK = (
    r"\providecommand{\namechar}[2]{\ifnum0\ifdefined\Umathchar1\fi\ifdefined\CJK1\fi"
    r"\ifcsname u8:\detokenize{#1}\endcsname1\fi>0 #1\else{[}U+#2{]}\fi}"
)
_NUMBER = re.compile(r"[+-]([\d,.]+(e[+-]?\d+)?|inf)")


def latex(text: str) -> str:
    """``text`` for a `latex_source`, so that pdflatex prints it as it was typed."""
    text = unicodedata.normalize("NFC", re.sub(r"\s", " ", text))
    pieces = re.findall(".[\u0300-\u036f]*", text)
    padded = ["", *pieces, ""]
    for k, piece in enumerate(padded[1:-1]):
        before, after = padded[k], padded[k + 2]
        if piece == "'" and not (before.isalpha() and after.isalpha()):
            pieces[k] = r"\textquotesingle{}"
        elif piece in ("-", ",") and after == piece:
            # LaTeX would join the pair into a dash or a quotation mark.
            pieces[k] = piece + r"\mbox{}"
        else:
            pieces[k] = _character(piece)
    # After the end of a row, LaTeX would take a star for an option.
    return ("{}" if text.lstrip().startswith("*") else "") + "".join(pieces)


def _character(piece: str) -> str:
    """One character, with any combining marks."""
    if piece in _COMMANDS:
        return _COMMANDS[piece]
    if piece in _MATHEMATICS:
        return rf"\ensuremath{{{_MATHEMATICS[piece]}}}"
    if piece in _IN_T1:
        return rf"{{\fontencoding{{T1}}\selectfont {piece}}}"
    if _KNOWN.fullmatch(piece):
        return piece
    base, *marks = list(unicodedata.normalize("NFD", piece))
    if marks and set(marks) <= set(_ACCENTS):
        if base in _MATHEMATICS:
            opened = "".join(rf"\{_ACCENTS[mark][1]}{{" for mark in reversed(marks))
            return rf"\ensuremath{{{opened}{_MATHEMATICS[base]}{'}' * len(marks)}}}"
        if base.isascii() and base.isalpha() and len(marks) == 1:
            return rf"\{_ACCENTS[marks[0]][0]}{{{base}}}"
    if len(piece) > 1:
        return "".join(map(_character, piece))
    kind = unicodedata.decomposition(piece).partition(" ")[0]
    if kind in ("<sub>", "<super>"):
        return rf"\text{kind[1:-1]}script{{{latex(unicodedata.normalize('NFKC', piece))}}}"
    if unicodedata.category(piece) in ("Cc", "Cf"):  # These have no shape.
        return ""
    return rf"\namechar{{{piece}}}{{{ord(piece):04X}}}"


def latex_source(lines: list[str]) -> str:
    """The lines joined, after the definition that any characters of other scripts need."""
    source = "\n".join(lines)
    return f"{_FALLBACK}%\n{source}" if r"\namechar{" in source else source


def csv_cell(text: str) -> str:
    """``text`` with an apostrophe before it if a spreadsheet would run it as a formula."""
    bare = text.strip()
    is_formula = bare.startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(bare)
    return f"'{text}" if is_formula else text
