"""The chapters of a model document: what each gets from the model, the results and the bank."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from ...exhibits import Topic
from ...model.model import Model
from . import model_file
from .blocks import Blank, Block, Form


@dataclass(frozen=True)
class ChapterPlan:
    title: str
    topics: Mapping[Topic, str] = field(default_factory=dict)
    """The topics whose exhibits the chapter holds, each with its subheading, if any."""
    opening: Callable[[Model], list[Block]] = lambda _: []
    from_results: str = ""
    """What it lacks where the results do not cover it."""
    from_capital: str = ""
    """What it lacks without the study's `capital` section."""
    blanks: Sequence[Blank | Form] = ()
    needs_obligors: bool = False
    elsewhere: str = ""
    """What it lacks in any case, and where that is to be had."""


OUTLINE = (
    ChapterPlan("Register entry", opening=model_file.register_entry),
    ChapterPlan(
        "Portfolio, segments and rating process",
        {"portfolio": ""},
        model_file.population,
        blanks=[
            Blank("The portfolio and its segments: products, countries, sizes and exposure."),
            Blank("The rating process: who rates, how often, on what information, who approves."),
        ],
    ),
    ChapterPlan(
        "Definition of default",
        {"default_definition": ""},
        from_results="how the study reads a default from the data",
        blanks=[
            Blank("The bank's definition of default, and how the data's outcome differs from it."),
            Blank("Each change of that definition in the period of the data, and its effect."),
        ],
    ),
    ChapterPlan(
        "Data",
        {"data": ""},
        model_file.joined_files,
        from_results="the sources, exclusions, samples and summaries of the data",
        blanks=[
            Blank("The source systems, the extraction, and the checks of quality made on them."),
            Blank("The reason for each exclusion, and any rows removed before the extraction."),
        ],
    ),
    ChapterPlan(
        "Representativeness",
        {"representativeness": ""},
        model_file.ranges,
        from_capital="the newest rows outside the development range, and a test of all features",
        blanks=[
            Blank(
                "How the development and calibration samples compare with today's portfolio in "
                "scope, definition of default, lending standards and economic conditions."
            )
        ],
    ),
    ChapterPlan(
        "Method and drivers",
        {"method": "The fit", "alternatives": "Alternatives"},
        model_file.method,
        from_results="the settings, the choice of variables and the diagnostics of the fit",
        blanks=[
            Blank("Why this method was chosen, and the economic sense of each driver."),
            Blank("Where judgement was used in development, by whom, and with what effect."),
        ],
    ),
    ChapterPlan(
        "Rating philosophy and grades",
        {"grades": ""},
        model_file.philosophy,
        from_results="the obligors, default rates and migration of each grade",
        from_capital="the tests of the grades' heterogeneity and homogeneity",
        blanks=[Blank("Why this philosophy and this scale suit the model's uses.")],
        needs_obligors=True,
    ),
    ChapterPlan(
        "Default rates and their long-run average",
        {"default_rates": ""},
        from_capital="the long-run average, with its choice of windows and period",
        blanks=[Blank("Why the period covers the likely range of good and bad years.")],
        needs_obligors=True,
    ),
    ChapterPlan(
        "Calibration",
        {"calibration": ""},
        model_file.calibration,
        from_capital="the calibration of the grades to the long-run average",
        blanks=[Blank("Why the calibration sample and method suit the model's uses.")],
    ),
    ChapterPlan(
        "Deficiencies, margins of conservatism and final PDs",
        {"margins": ""},
        from_capital="the adjustments, the margins of conservatism and the capital PDs",
        blanks=[
            Blank(
                "Each deficiency of data or method (category A) and each change in lending, the "
                "market or the law (category B): how its margin was sized, its remedy and its date."
            )
        ],
        needs_obligors=True,
    ),
    ChapterPlan(
        "Performance, tests and where the model fails",
        {"performance": ""},
        from_results="the performance and the tests on the validation and test rows",
        blanks=[Blank("The circumstances in which the model does not work, and what follows.")],
    ),
    ChapterPlan(
        "Overrides",
        elsewhere="Overrides arise in use, so development has no results on them. The command "
        "obligor validate with --final-grade reports their rate, direction and size, the "
        "overridden obligors' defaults, and the performance before and after.",
        blanks=[
            Blank(
                "The override policy: the list of reasons, who may override and who approves, the "
                "limit on upgrades, and the highest acceptable rate."
            ),
            Blank("The latest results on overrides, and the conclusions drawn."),
        ],
        needs_obligors=True,
    ),
    ChapterPlan(
        "Implementation and use",
        opening=model_file.implementation,
        blanks=[
            Blank("The tests of the implementation in the bank's systems, and their results."),
            Blank("The instructions to those who rate obligors or use the results."),
        ],
    ),
    ChapterPlan(
        "Yearly review and log of changes",
        {"review": ""},
        from_results="the study's limits for the tests, and its rules for recalibration",
        blanks=[
            Blank("Who reviews the model each year, and what follows an amber or a red result."),
            Form("Log of changes", ["Date", "Change", "Reason", "Materiality"], [[None] * 4]),
        ],
    ),
)
