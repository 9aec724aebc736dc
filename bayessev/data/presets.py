"""Agencies' severity codings: each level's spellings, least severe first, and the unknown codes.

docs/your-data.md says what each was checked against.
"""

from dataclasses import dataclass

type Values = tuple[str | int, ...]


@dataclass(frozen=True)
class Preset:
    """The values of each level, those that are not severities, and the agency's column names."""

    levels: dict[str, Values]
    unknown: Values
    columns: tuple[str, ...] = ()


_KABCO: dict[str, Values] = {
    "O": (
        *("no injury", "no apparent injury", "not injured", "uninjured"),
        *("PDO", "property damage only"),
    ),
    "C": ("possible injury", "complaint of pain"),
    "B": (
        *("suspected minor injury", "evident injury"),
        *("non-incapacitating injury", "non-incapacitating evident injury"),
    ),
    "A": ("suspected serious injury", "incapacitating injury", "disabling injury"),
    "K": ("killed", "fatal", "fatal injury"),
}
_UNKNOWN_WORDS: Values = (
    *("U", "NA", "N/A", "unknown", "unknown injury", "not reported", "unknown/not reported"),
    *("injured, severity unknown", "died prior to crash", "died prior to crash*"),
    "no person involved",
)


def _kabco_with(**codes: Values) -> dict[str, Values]:
    return {label: (*codes[label], *words) for label, words in _KABCO.items()}


PRESETS = {
    "kabco": Preset(_KABCO, _UNKNOWN_WORDS),
    "nhtsa": Preset(
        _kabco_with(O=(0,), C=(1,), B=(2,), A=(3,), K=(4,)),
        (5, 6, 7, 8, 9, *_UNKNOWN_WORDS),
        ("inj_sev", "injsev_im", "max_sev", "maxsev_im", "max_vsev", "mxvsev_im"),
    ),
    "stats19": Preset(
        {"slight": (3,), "serious": (2,), "fatal": (1,)},
        (-1, "data missing or out of range"),
        ("accident_severity", "casualty_severity", "collision_severity"),
    ),
    "baac": Preset(
        {
            "uninjured": (1, "indemne"),
            "slight": (4, "blessé léger"),
            "hospitalised": (3, "blessé hospitalisé"),
            "killed": (2, "tué"),
        },
        (-1, "non renseigné"),
        ("grav",),
    ),
    "texas": Preset(
        _kabco_with(O=(5, "N"), C=(3,), B=(2,), A=(1,), K=(4,)),
        (0, 94, 95, "reported invalid", *_UNKNOWN_WORDS),
        ("crash_sev_id", "prsn_injry_sev_id"),
    ),
}
