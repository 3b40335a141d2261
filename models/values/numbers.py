"""Numbers as people and spreadsheets write them."""

import polars as pl

from ...conf.source import DecimalMark

_CURRENCY = r"[$€£¥]"
_EXPONENT = r"([eE][+-]?\d+)?"
# Western groups of three, or Indian groups of two before the last three.
_GROUPED = r"[1-9]\d{{0,2}}({0}\d{{3}})+|[1-9]\d?({0}\d\d)+{0}\d{{3}}"
_GROUPS: dict[DecimalMark, str] = {"point": "[, ']", "comma": "[. ']"}
_POINTS: dict[DecimalMark, str] = {"point": r"\.", "comma": ","}
_FORMS: dict[DecimalMark, str] = {
    mark: rf"^(({_GROUPED.format(_GROUPS[mark])}|\d+)({point}\d*)?|{point}\d+){_EXPONENT}$"
    for mark, point in _POINTS.items()
}


def _unsigned(text: pl.Series) -> pl.DataFrame:
    """Return the digits without sign, percent sign and currency, and what those marks said."""
    value = pl.col("digits")
    plain = (
        value.str.normalize("NFKC")
        .str.replace_many(["\u2212", "\u2013", "\u2019"], ["-", "-", "'"])
        .str.replace(rf"^([(+-]?) ?{_CURRENCY} ?| ?{_CURRENCY}$", "${1}")
        .str.strip_chars()
    )
    return (
        text.to_frame("digits")
        .select(plain)
        .select(value.str.replace(r" ?%([)-]?)$", "${1}"), percent=value.str.contains(r"%[)-]?$"))
        .with_columns(
            value.str.replace(r"^\((.*)\)$|^[+-](.*)$|^(.*)-$", "${1}${2}${3}").str.strip_chars(),
            negative=value.str.contains(r"^\(.*\)$|^-|^[^+].*-$"),
        )
    )


def parse_numbers(text: pl.Series, decimal: DecimalMark) -> pl.Series:
    """Parse text as floats, with null for whatever is no number under this decimal mark."""
    simple = text if decimal == "point" else text.str.replace_many([",", "."], [".", "?"])
    numbers = simple.cast(pl.Float64, strict=False)
    rest = (numbers.is_null() & text.is_not_null()).arg_true()
    if rest.is_empty():
        return numbers.fill_nan(None)
    digits = pl.col("digits")
    bare = digits.str.replace_all(_GROUPS[decimal], "")
    bare = bare.str.replace(",", ".", literal=True)
    # Shifting the exponent makes 12.3% the very float that 0.123 is; dividing would not.
    shifted = (bare + "e-2").cast(pl.Float64, strict=False)
    whole = bare.cast(pl.Float64, strict=False)
    size = pl.when("percent").then(pl.coalesce(shifted, whole / 100)).otherwise(whole)
    signed = pl.when("negative").then(-size).otherwise(size)
    parsed = _unsigned(text.gather(rest)).select(
        pl.when(digits.str.contains(_FORMS[decimal])).then(signed)
    )
    return numbers.scatter(rest, parsed.to_series()).fill_nan(None)


def readings(text: pl.Series) -> pl.DataFrame:
    """Return each value as `text`, and as read with a decimal `point` and a decimal `comma`."""
    return pl.DataFrame({"text": text} | {mark: parse_numbers(text, mark) for mark in _FORMS})


def marks_shown(read: pl.DataFrame) -> list[DecimalMark]:
    """Return the decimal marks that some value proves, commoner first. 1,234 proves neither."""
    point, comma = read["point"].is_not_null(), read["comma"].is_not_null()
    proofs: dict[DecimalMark, int] = {
        "point": int((point & ~comma).sum()),
        "comma": int((comma & ~point).sum()),
    }
    return sorted((mark for mark in proofs if proofs[mark]), key=lambda mark: -proofs[mark])


def are_numbers(read: pl.DataFrame) -> bool:
    """Return whether most values, or most distinct ones, are numbers. The rest are strays."""
    given = read.drop_nulls("text").select("text", number=pl.coalesce("point", "comma"))
    return any(2 * part["number"].count() > part.height for part in (given, given.unique()))
