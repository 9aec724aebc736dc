"""Keeping users' text as text in Markdown, LaTeX, spreadsheets and file names."""

import re
import unicodedata

_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]+")
_LONGEST_STEM = 60
_WINDOWS_DEVICES = re.compile(r"con|prn|aux|nul|(com|lpt)\d")

# Only what could be markup is escaped, so that names and intervals stay readable in the source.
_MARKDOWN_INLINE = re.compile(
    r"[\\`*<>|~$&#{}@]"
    r"|(?<![^\W_])_|_(?![^\W_])"  # an underscore inside a word is never emphasis
    r"|^\[(?![-\d])|\[(?=[\[^])|\](?=[(\[:])"  # links, footnotes and task lists
    r"|:(?=//)|(?<=www)\."  # bare addresses
)
_MARKDOWN_LIST_START = re.compile(r"^(\d+(?=[.)])|(?=[-+=]))(.)(?=[\s\-=]|$)")

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_FORMULA_STARTS = tuple("=+-@")

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
_LATEX = {
    **{char: "\\" + char for char in "&%$#_{}"},
    # Bare, these would be read as options of the line break before them.
    **{char: "{" + char + "}" for char in "[]*"},
    **{
        unicodedata.lookup(
            f"GREEK {'CAPITAL' if name.istitle() else 'SMALL'} LETTER "
            + name.upper().replace("LAMBDA", "LAMDA")
        ): f"$\\{name}$"
        for name in _GREEK.split()
    },
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\textquotedbl{}",
    "`": r"\textasciigrave{}",
    "\N{MINUS SIGN}": "$-$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "∞": r"$\infty$",
    "→": r"$\rightarrow$",
}
# What pdfLaTeX sets by itself from UTF-8 with T1 fonts.
_LATEX_NATIVE = re.compile(
    "[ -~\xa0-\u0125\u0128-\u0137\u0139-\u013e\u0141-\u0148\u014a-\u0165\u0168-\u017e"
    "\u2013\u2014\u2018\u2019\u201c\u201d\u2026\u20ac]"
)


def one_line(text: object) -> str:
    """Text without line breaks, terminal codes or changes of writing direction."""
    return _CONTROLS.sub(" ", str(text)).strip()


def markdown(text: str) -> str:
    escaped = _MARKDOWN_INLINE.sub(r"\\\g<0>", one_line(text))
    return _MARKDOWN_LIST_START.sub(r"\1\\\2", escaped)


def latex(text: str) -> str:
    escaped = "".join(map(_latex_character, unicodedata.normalize("NFC", one_line(text))))
    return re.sub(r"([-,'])(?=\1)", r"\1{}", escaped)  # no ligatures


def _latex_character(char: str) -> str:
    if char in _LATEX:
        return _LATEX[char]
    if _LATEX_NATIVE.match(char):
        return char
    # XeLaTeX and LuaLaTeX can set it; pdfLaTeX would stop, so it gets the code point.
    return rf"\ifdefined\Umathcode {char}\else(U+{ord(char):04X})\fi{{}}"


def spreadsheet_cell(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if not isinstance(value, str) or _NUMBER.fullmatch(value):
        return value
    runs = unicodedata.normalize("NFKC", one_line(value)).startswith(_FORMULA_STARTS)
    return f"'{value}" if runs or value.startswith(("\t", "\r")) else value


def unique_stem(name: str, taken: set[str]) -> str:
    """A file stem that is safe on every system and not in `taken`, to which it is added."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
    base = re.sub(r"[^a-z0-9_]+", "-", plain)[:_LONGEST_STEM].strip("-_") or "item"
    if _WINDOWS_DEVICES.fullmatch(base):
        base += "-item"
    stem, copy = base, 1
    while stem in taken:
        copy += 1
        stem = f"{base}-{copy}"
    taken.add(stem)
    return stem
