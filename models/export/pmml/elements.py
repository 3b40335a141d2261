"""The small elements of which a PMML document is built."""

import re
from xml.etree.ElementTree import Element


def element(
    tag: str, *children: Element, text: str | None = None, **attributes: float | str
) -> Element:
    made = Element(tag, {key: str(value) for key, value in attributes.items()})
    made.extend(children)
    made.text = text
    return made


def apply(function: str, *arguments: Element) -> Element:
    if function in ("and", "or") and len(arguments) == 1:
        return arguments[0]
    return element("Apply", *arguments, function=function)


def reference(name: str) -> Element:
    return element("FieldRef", field=name)


def constant(value: float | str | bool | None) -> Element:
    if value is None:
        return element("Constant", missing="true")
    if isinstance(value, bool):
        return element("Constant", text=str(value).lower(), dataType="boolean")
    if value == "":
        # Engines take an empty constant for a missing one.
        return replaced(constant("x"), "()x", "$1")
    if isinstance(value, str) and (end := value.find("]]>")) >= 0:
        # These signs would end the CDATA section in which the text is printed.
        return apply("concat", constant(value[: end + 1]), constant(value[end + 1 :]))
    kind = "string" if isinstance(value, str) else "double"
    return element("Constant", text=str(value), dataType=kind)


def replaced(text: Element, pattern: str, replacement: str) -> Element:
    return apply("replace", text, constant(pattern), constant(replacement))


def literally(text: str) -> str:
    """Return the regular expression that matches just this text."""
    return re.sub("[^A-Za-z0-9]", lambda sign: rf"\x{{{ord(sign[0]):x}}}", text)


def types(is_text: bool) -> dict[str, str]:
    optype, stored = ("categorical", "string") if is_text else ("continuous", "double")
    return {"optype": optype, "dataType": stored}


def intervals(field: str, steps: list[tuple[float, float]]) -> Element:
    """Return the result of the first step whose bound lies above the field's value."""
    bins = []
    left: dict = {}
    for bound, result in steps:
        if not left or bound > left["leftMargin"]:
            interval = element("Interval", closure="closedOpen", **left, rightMargin=bound)
            bins.append(element("DiscretizeBin", interval, binValue=result))
            left = {"leftMargin": bound}
    return element("Discretize", *bins, field=field, dataType="double")
