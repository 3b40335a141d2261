"""Whether a row's own dates show it to be in default. Databases share no date arithmetic, so the
dates are compared as ISO text."""

from collections.abc import Collection

from ....conf.errors import InputError
from ...data.features.inputs import Inputs
from ...data.outcomes.placeholders import EPOCHS, REAL_YEARS
from .chain import Chain, among, case, text

_UNREAD = "'?'"
_QUARTER_ENDS = {"1": "03-31", "2": "06-30", "3": "09-30", "4": "12-31"}


def _day(chain: Chain, name: str, inputs: Inputs) -> str:
    """Return the last day of a date, month, quarter or year, or '?' for any other form."""
    x = chain.name(chain.text_column(name), name)
    year = f"SUBSTRING({x}, 1, 4)"
    forms = [
        (f"{x} IS NULL OR {among(x, [*map(text, inputs.missing_words(name))])}", "NULL"),
        (f"{x} LIKE '____-__-__%'", f"SUBSTRING({x}, 1, 10)"),
        *((f"{x} LIKE '____%Q{q}'", f"{year} || '-{end}'") for q, end in _QUARTER_ENDS.items()),
        (f"{x} LIKE '____-__'", f"{x} || '-31'"),
        (f"{x} LIKE '____' OR {x} LIKE '____.0'", f"{year} || '-12-31'"),
    ]
    day = chain.name(case(forms, _UNREAD), name)
    epochs = among(day, [text(str(epoch)) for epoch in EPOCHS])
    early = f"{chain.ordered_day(day)} < {chain.ordered_day(text(str(REAL_YEARS[0])))}"
    placeholder = f"{day} <> {_UNREAD} AND ({early} OR {epochs})"
    return chain.name(case([(placeholder, "NULL")], day), name)


def performing_pd(chain: Chain, pd: str, inputs: Inputs, keep: Collection[str]) -> tuple[str, str]:
    """Return the PD, empty for rows in default, and the sentence that says so.

    A query cannot ask whether its table has a column, so it reads the dates only if they are kept.
    """
    if not (dates := inputs.default_dates):
        return pd, ""
    if dates.default_date not in keep:
        return pd, " Obligors in default get a PD too, unless --keep names their date of default."
    if inputs.spelling.fiscal_year_end:
        raise InputError("it cannot compare a default date with a fiscal year")
    now = _day(chain, inputs.time or "", inputs)
    default = _day(chain, dates.default_date, inputs)
    cure = _day(chain, dates.cure_date, inputs) if dates.cure_date else "NULL"
    today, defaulted, cured = map(chain.ordered_day, (now, default, cure))
    branches = [
        (f"{default} IS NULL", pd),
        (f"{default} = {_UNREAD} OR {now} = {_UNREAD}", "NULL"),
        (f"{defaulted} > {today}", pd),
        (f"{cure} <> {_UNREAD} AND {cured} >= {defaulted} AND {cured} <= {today}", pd),
    ]
    said = (
        " A row has no PD if its own dates show it to be in default, or are not written like "
        "2021-03-31, 2021-03, 2021Q1 or 2021."
    )
    return chain.name(case(branches if dates.cure_date else branches[:-1]), "performing pd"), said
