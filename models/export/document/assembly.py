"""Place a model's results in the outline, each by its topic, and say what is absent."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

from ...capital.chain_exhibits import capital_sentence, chain_exhibits
from ...exhibits import Exhibit, Notice, Table, Topic, figure_table, table_of
from ...model.model import Model
from ...statistics.measures import figures_of
from ..results import Results
from ..sheets import metric_tables
from . import model_file
from .blocks import Absent, Block, Chapter, Form, ModelDocument, Subheading
from .outline import OUTLINE, ChapterPlan

_LONG, _MOST_ROWS = 20, 200
_PREFACE = (
    "The figures, tables and plain text of this draft were generated from the model file and the "
    "results of its development. Yellow fields mark what only the bank can write. Grey boxes say "
    "what is absent, and why.",
    "The outline gathers topics that supervisors ask of a rating model's documentation. This "
    "document does not claim that the model, or the document, complies with any regulation or "
    "guideline. It is no independent validation, and records no approval.",
)
_INHERITED = (
    "What follows dates from the model's development. It has been recalibrated since, so any PDs "
    "and grades shown here are not those that it gives now."
)
_NO_CAPITAL = (
    "The model has no capital PDs, which need a capital section in the study and a horizon of 12 "
    "months."
)
_THREE_PDS = (
    "Scoring gives three PDs. pd is the model's own estimate, which sets the grade and which the "
    "tests judge. long_run_pd is the grade's long-run best estimate, and capital_pd adds the "
    "margins of conservatism and the floor."
)
_CHAPTERS: dict[Topic | None, str] = {
    topic: str(number) for number, plan in enumerate(OUTLINE, start=1) for topic in plan.topics
}
_SIGNATORIES = ("Model developer", "Model owner", "Independent validation", "Approving body")


def _why_absent(results: Results | None) -> str:
    if results is None:
        return (
            "No results came with this model file. Export it from the folder that obligor develop "
            "wrote, or by its registered name."
        )
    return "The results stored with this model do not hold them. Developing it again adds them."


def _with_annex(exhibits: Sequence[Exhibit], annex: list[Block]) -> list[Block]:
    """Return a chapter's blocks, and move the long tables that a report folds to `annex`."""
    blocks: list[Block] = []
    moved = []
    for exhibit in exhibits:
        if isinstance(exhibit, Table) and exhibit.folded and exhibit.frame.height > _LONG:
            annex.append(_cut(exhibit))
            moved.append(f"'{exhibit.title}'")
        else:
            blocks.append(exhibit)
    return [*blocks, Notice(f"See also Annex B: {', '.join(moved)}.")] if moved else blocks


def _cut(table: Table) -> Table:
    if table.frame.height <= _MOST_ROWS:
        return table
    note = f"The first {_MOST_ROWS} of {table.frame.height:,} rows; the HTML report has all."
    return replace(table, frame=table.frame.head(_MOST_ROWS), note=f"{note} {table.note}".strip())


def _placed(plan: ChapterPlan, results: Results, annex: list[Block]) -> list[Block]:
    blocks: list[Block] = []
    for topic, subheading in plan.topics.items():
        if own := [e for e in (*results.context, *results.exhibits) if e.topic == topic]:
            blocks += [Subheading(subheading)] if subheading else []
            blocks += _with_annex(own, annex)
    if earlier := [e for topic in plan.topics for e in results.inherited if e.topic == topic]:
        # A table may stand pages after the subheading, or in the annex.
        marked = [
            e if isinstance(e, Notice) else replace(e, title=f"{e.title} (as developed)")
            for e in earlier
        ]
        blocks += [Subheading("As developed"), Notice(_INHERITED), *_with_annex(marked, annex)]
    return blocks


def _body(
    plan: ChapterPlan, model: Model, results: Results | None, annex: list[Block]
) -> list[Block]:
    if plan.needs_obligors and model.inputs.series:
        return [Notice("This chapter does not apply to a model of a portfolio's default rate.")]
    placed = _placed(plan, results, annex) if results else []
    if model.capital and not placed:
        placed = [e for e in chain_exhibits(model) if e.topic in plan.topics]
    absent = [plan.elsewhere] if plan.elsewhere else []
    if plan.from_results and not placed:
        absent.append(f"Absent: {plan.from_results}. {_why_absent(results)}")
    if plan.from_capital and not model.inputs.series:
        if not model.capital:
            absent.append(f"Absent: {plan.from_capital}. {_NO_CAPITAL}")
        elif not placed:
            absent.append(f"Absent: {plan.from_capital}. {_why_absent(results)}")
    return [*plan.opening(model), *map(Absent, absent), *placed, *plan.blanks]


def _findings(exhibits: Sequence[Exhibit], title: str) -> list[Table]:
    rows = [
        (level, notice.text, _CHAPTERS.get(notice.topic, "Annex"))
        for level in ("red", "amber")
        for notice in dict.fromkeys(each for each in exhibits if isinstance(each, Notice))
        if notice.level == level
    ]
    return table_of(title, ["Status", "Finding", "Chapter"], rows)


def _coloured_tables(exhibits: Sequence[Exhibit]) -> list[Table]:
    """List the tables with amber or red lines, since not every such line has its own finding."""
    rows = []
    for table in (each for each in exhibits if isinstance(each, Table)):
        colours = Counter(table.frame.get_column("Status", default=()))
        if colours["red"] or colours["amber"]:
            counts = (colours[colour] for colour in ("red", "amber", "green"))
            rows.append((table.title, *counts, _CHAPTERS.get(table.topic, "Annex")))
    note = "Among many tests, some are amber or red by chance."
    columns = ["Table", "Red", "Amber", "Green", "Chapter"]
    return table_of("Tables with amber or red lines", columns, rows, note)


def _key_figures(metrics: Mapping[str, float]) -> list[Table]:
    shown = figures_of("rows", "defaults", "default_rate", "mean_pd", "auc", "within_2", "rmse")
    samples = [s for s in ("train", "validation", "test") if f"{s}_mean_pd" in metrics]
    lines = [{k.removeprefix(f"{s}_"): v for k, v in metrics.items()} for s in samples]
    labels = {"Sample": [sample.title() for sample in samples]}
    note = "Selection and tuning use the training and validation rows, and never the test rows."
    return [figure_table("Key figures", labels, lines, shown, note)] if samples else []


def _summary(model: Model, results: Results | None, lacking: Sequence[str]) -> list[Block]:
    blocks: list[Block] = [Notice(model_file.purpose(model))]
    blocks += [results.data_line] if results and results.data_line else []
    if not model.converged:
        blocks.append(Notice("The model's fit did not converge.", "red"))
    if model.capital:
        blocks += [Notice(capital_sentence(model)), Notice(_THREE_PDS)]
    elif not model.inputs.series:
        blocks.append(Notice("Its PDs hold no margin of conservatism, and are no capital PDs."))
    if model_file.is_recalibrated(model):
        blocks.append(Notice("It has been recalibrated since its development: see chapter 9."))
    elif results:
        blocks += _key_figures(results.metrics)
    if results:
        own = [*results.exhibits, *results.context]
        findings = _findings(own, "Findings") + _coloured_tables(own)
        blocks += findings + _findings(results.inherited, "Findings as developed")
        if results.context and not findings:
            blocks.append(Notice("Development gave no amber or red finding."))
    if lacking:
        chapters = f"chapter{'s' if len(lacking) > 1 else ''} {', '.join(lacking)}"
        blocks.append(Absent(f"Results are absent from {chapters}, as the grey boxes explain."))
    return blocks


def _unplaced(model: Model, results: Results | None) -> list[Block]:
    """Return an annex section for results that were stored before exhibits had topics."""
    if results is None:
        return []
    exhibits = [e for e in (*results.exhibits, *results.inherited) if e.topic is None]
    shown: list[Block] = [_cut(e) if isinstance(e, Table) else e for e in exhibits]
    # The metrics of a recalibration's run are those of the model that it replaced.
    if model_file.is_recalibrated(model):
        shown = [Notice(_INHERITED), *shown] if shown else []
    elif results.metrics and not results.exhibits:
        shown = [*metric_tables(results.metrics)]
    text = "These results were stored without their topics, and so stand in no chapter."
    return [Subheading("Results without a chapter"), Notice(text), *shown] if shown else []


def model_document(
    model: Model, results: Results | None, facts: Mapping[str, str]
) -> ModelDocument:
    """Assemble the model document. `facts` gives the provenance of the document itself."""
    annex: list[Block] = []
    chapters, lacking = [], []
    for number, plan in enumerate(OUTLINE, start=1):
        blocks = _body(plan, model, results, annex)
        chapters.append(Chapter(f"{number}. {plan.title}", blocks))
        if any(isinstance(block, Absent) for block in blocks):
            lacking.append(str(number))
    signatures = [(role, "", "", "") for role in _SIGNATORIES]
    origin: list[Block] = [*table_of("This document", ["Item", "Value"], list(facts.items()))]
    if results:
        origin += table_of("The development", ["Item", "Value"], list(results.facts.items()))
    further = [*annex, *_unplaced(model, results)]
    return ModelDocument(
        "Model document",
        f"{model.study}: {model.specification}",
        model.simulated,
        _PREFACE,
        [
            Chapter("Summary", _summary(model, results, lacking), new_page=True),
            *chapters,
            Chapter("Provenance", origin),
            Chapter("Sign-off", [Form("", ["Role", "Name", "Date", "Signature"], signatures)]),
            Chapter("Annex A. The model's parameters", model_file.parameters(model)),
            *([Chapter("Annex B. Further tables", further)] if further else []),
        ],
    )
