"""The long-term scales of the rating agencies: their notches, spellings and marks.

Notch 1 is AAA or Aaa and notch 21 is C. A letter grade without a modifier is its middle notch.
"""

import re
from collections.abc import Collection

STANDARD = (
    *("AAA", "AA+", "AA", "AA-", "A+", "A", "A-", "BBB+", "BBB", "BBB-"),
    *("BB+", "BB", "BB-", "B+", "B", "B-", "CCC+", "CCC", "CCC-", "CC", "C"),
)
"""The scale of S&P and Fitch."""
MOODYS = (
    *("Aaa", "Aa1", "Aa2", "Aa3", "A1", "A2", "A3", "Baa1", "Baa2", "Baa3"),
    *("Ba1", "Ba2", "Ba3", "B1", "B2", "B3", "Caa1", "Caa2", "Caa3", "Ca", "C"),
)
DEFAULT_MARKS = ("D", "SD", "RD", "DD", "DDD", "DEF", "DEFAULT", "DEFAULTED")
WITHDRAWN_MARKS = ("NR", "WR", "WD", "WITHDRAWN", "NOT RATED", "UNRATED")
DEFAULT_NOTCH = len(STANDARD) + 1

_MOODYS_LETTERS = ("Aa", "A", "Baa", "Ba", "B", "Caa")
_NOTCHES = {
    **{grade.upper(): n for scale in (STANDARD, MOODYS) for n, grade in enumerate(scale, 1)},
    **{letters.upper(): MOODYS.index(f"{letters}2") + 1 for letters in _MOODYS_LETTERS},
    # Egan-Jones and DBRS also divide the two worst grades.
    **{grade + sign: STANDARD.index(grade) + 1 for grade in ("CC", "C") for sign in "+-"},
    **dict.fromkeys(DEFAULT_MARKS, DEFAULT_NOTCH),
}
_MODIFIERS = {r"[\u2010-\u2015\u2212]|\(L(OW)?\)": "-", r"\(H(IGH)?\)": "+"}
_QUALIFIERS = re.compile(r"\(.*?\)|/.*|\*.*|(?<=[A-D1-3+-])(-PD|SF|PI|U)\b")
"""Watches, outlooks, and the marks of provisional, structured and unsolicited ratings."""
_ANY_CODE = re.compile(r"[A-D][1-3]?")
"""Grades that might as well be the codes of sectors or regions."""
_OTHER_SCALE = re.compile(r"[A-H]{1,4}[-+\d]*")
_FEWEST_NOTCHES = 3
_MOST_STRANGERS = 0.2
"""The share of a column's values that may be no ratings, such as a local word for unrated."""


def plain_grade(written: str) -> str:
    """Return a rating in capitals, without its qualifiers: `(P)Baa1 *-` gives BAA1."""
    text = written.upper()
    for pattern, modifier in _MODIFIERS.items():
        text = re.sub(pattern, modifier, text)
    return re.sub(r" +(?=[-+\d])", "", _QUALIFIERS.sub("", text)).strip()


def notch_of(written: str) -> int | None:
    """Return a rating's notch, `DEFAULT_NOTCH` for a default, or None if it is on no scale."""
    return _NOTCHES.get(plain_grade(written))


def is_withdrawn(written: str) -> bool:
    return plain_grade(written) in WITHDRAWN_MARKS


def are_agency_grades(values: Collection[str]) -> bool:
    """Return whether the distinct values of a column can only be ratings on these scales."""
    plain = {plain_grade(value) for value in values} - {*WITHDRAWN_MARKS, *DEFAULT_MARKS}
    grades = plain & _NOTCHES.keys()
    return (
        len({_NOTCHES[grade] for grade in grades}) >= _FEWEST_NOTCHES
        and not all(map(_ANY_CODE.fullmatch, grades))
        and not any(map(_OTHER_SCALE.fullmatch, plain - grades))
        and len(plain - grades) <= max(1, _MOST_STRANGERS * len(plain))
    )


def whole_scale(values: Collection[str]) -> list[str]:
    """Return every grade of the scale in which these ratings are written, or of both scales."""
    plain = {plain_grade(value) for value in values if notch_of(value) not in (None, DEFAULT_NOTCH)}
    moodys = {grade.upper() for grade in (*MOODYS, *_MOODYS_LETTERS)}
    return [
        *(STANDARD if plain - moodys or plain <= set(STANDARD) else ()),
        *(MOODYS if plain - set(STANDARD) else ()),
    ]
