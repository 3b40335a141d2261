"""One PMML model from raw columns to PD and grade.

Derived fields compute the PD, and a regression with the one coefficient 1 predicts it. Forests are
tree models that come before that regression in a chain.
"""

import re
from collections.abc import Sequence
from xml.etree.ElementTree import Element, indent, tostring
from xml.sax.saxutils import unescape

from ....conf.errors import InputError
from ...estimators.trees import LEAF, Forest, Tree
from ...model.model import Model
from ..formula.chain import Chain, double, number, source_column
from ..formula.writer import writing
from .elements import element, reference, types
from .expressions import STEP, Printer

_TARGET = f"{STEP}target"
_TEXT_WITH_SIGNS = re.compile('(?<=<Constant dataType="string">)[^<]*[^ -%\'-~][^<]*')
_NOT_XML = re.compile("[^\t\n\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


class PmmlChain(Chain):
    def __init__(self) -> None:
        super().__init__()
        self.columns: dict[str, bool] = {}
        """Whether each column that is read holds text."""
        self.forests: dict[str, tuple[Forest, Sequence[str]]] = {}
        """The steps that a forest computes, each with its terms."""

    def _column(self, name: str, is_text: bool) -> str:
        if self.columns.setdefault(name, is_text) != is_text:
            raise InputError(f"it reads '{name}' both as a number and as a date")
        return source_column(name)

    def number_column(self, name: str, percent: bool) -> str:
        return self._column(name, False)

    def text_column(self, name: str, flag: bool = False) -> str:
        return f"TRIM({self._column(name, True)})"

    def ordered_day(self, day: str) -> str:
        digits = f"REGEXP_REPLACE({day} || '00000000', '[^0-9]', '')"
        return self.name(double(f"SUBSTRING({digits}, 1, 8)"), "day")

    def normal(self, z: str) -> str:
        return f"stdNormalCDF({z})"

    def forest(self, forest: Forest, terms: Sequence[str]) -> str:
        name = self.name(f"forest({', '.join(terms)})", "trees")
        self.forests[name] = forest, [STEP + term for term in terms]
        return f"{number(forest.base)} + {name}"


def _model(tag: str, *parts: Element, target: bool = False) -> Element:
    """Return a model whose schema lists the fields that its parts read and do not define."""
    inside = [each for part in parts for each in part.iter()]
    own = {e.get("name") for e in inside if e.tag in ("DerivedField", "OutputField")}
    read = dict.fromkeys(e.attrib["field"] for e in inside if "field" in e.attrib)
    fields = [element("MiningField", name=name) for name in read if name not in own]
    fields += [element("MiningField", name=_TARGET, usageType="target")] if target else []
    return element(tag, element("MiningSchema", *fields), *parts, functionName="regression")


def _segmentation(method: str, models: list[Element]) -> Element:
    segments = (element("Segment", element("True"), m, id=n) for n, m in enumerate(models, 1))
    return element("Segmentation", *segments, multipleModelMethod=method)


def _node(tree: Tree, terms: Sequence[str], node: int, predicate: Element) -> Element:
    if tree.column[node] == LEAF:
        return element("Node", predicate, score=tree.value[node])
    field, cut = terms[tree.column[node]], tree.cut[node]
    below = element("SimplePredicate", field=field, operator="lessThan", value=cut)
    left = _node(tree, terms, tree.left[node], below)
    return element("Node", predicate, left, _node(tree, terms, tree.right[node], element("True")))


def _forest(name: str, forest: Forest, terms: Sequence[str]) -> Element:
    trees = [_model("TreeModel", _node(tree, terms, 0, element("True"))) for tree in forest.trees]
    output = element("OutputField", name=STEP + name, **types(False), isFinalResult="false")
    return _model("MiningModel", element("Output", output), _segmentation("sum", trees))


def _scoring_model(chain: PmmlChain, outputs: dict[str, str]) -> Element:
    results = {name: chain.name(sql, name) for name, sql in outputs.items()}
    printer = Printer(chain.columns)
    before, after, late = [], [], set(chain.forests)
    for name, tree in chain.steps.items():
        if name not in chain.forests:
            late |= {name} if late & chain.reads(tree) or not chain.forests else set()
            printer.fields = after if name in late else before
            printer.define(printer.value(tree), printer.is_text(tree), STEP + name)
    output = element("Output")
    for name, step in results.items():
        # PMML allows a name only once, and an input may be called `grade`.
        named = {"name": f"model_{name}" if name in chain.columns else name}
        named |= types(printer.holds_text[STEP + step]) | {"feature": "transformedValue"}
        output.append(element("OutputField", reference(STEP + step), **named))
    pd = element("NumericPredictor", name=STEP + results["pd"], coefficient=1)
    parts = element("LocalTransformations", *after), element("RegressionTable", pd, intercept=0)
    last = _model("RegressionModel", output, *parts, target=True)
    if not chain.forests:
        return last
    forests = [_forest(name, *parts) for name, parts in chain.forests.items()]
    models = _segmentation("modelChain", [*forests, last])
    return _model("MiningModel", element("LocalTransformations", *before), models, target=True)


def printed(chain: PmmlChain, outputs: dict[str, str], about: str) -> str:
    """Return the document that computes these outputs, of which it predicts `pd`."""
    scoring, fields = _scoring_model(chain, outputs), chain.columns | {_TARGET: False}
    columns = (element("DataField", name=name, **types(fields[name])) for name in fields)
    header = element("Header", element("Application", name="obligor"), description=about)
    parts = header, element("DataDictionary", *columns), scoring
    document = element("PMML", *parts, xmlns="http://www.dmg.org/PMML-4_4", version="4.4")
    indent(document, " ")
    written = tostring(document, "unicode")
    # pypmml would read only what follows the last &amp; or the like.
    written = _TEXT_WITH_SIGNS.sub(lambda text: f"<![CDATA[{unescape(text[0])}]]>", written)
    if sign := _NOT_XML.search(written):
        raise InputError(f"a name or category holds {sign[0]!r}, which XML does not allow")
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{written}\n'


def model_pmml(model: Model, keep: Sequence[str] = ()) -> str:
    """Return the document, whose outputs are `pd`, `grade` and any capital PDs."""
    chain = PmmlChain()
    with writing(model, chain, "PMML") as writer:
        outputs, about = writer.outputs(model, keep)
        if percent := [name for name in model.inputs.percent_columns if name in chain.columns]:
            about += f" These inputs are in percent, so 6.11% is 6.11: {', '.join(percent)}."
        return printed(chain, outputs, f"{model.study}: {model.specification}. {about}")
