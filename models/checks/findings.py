"""What the data check finds, and the Data line that leads every verdict."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

from ...conf.checks import CheckName, Checks
from ...conf.errors import InputError
from ..exhibits import Notice, Table

Colour = Literal["green", "amber", "red"]
DATA_LINE = "Data: "
_GRAVEST_FIRST: tuple[Colour, ...] = ("red", "amber", "green")


def gravest(colours: Iterable[str | None]) -> Colour:
    """Return the worst of some traffic lights, or green if there is none."""
    given = set(colours)
    return "red" if "red" in given else "amber" if "amber" in given else "green"


@dataclass(frozen=True)
class DataFinding:
    """One fault in the data. Each of its three texts is made of whole sentences."""

    check: CheckName
    severity: Literal["amber", "red"]
    """Red says that the PDs are probably wrong, and amber that they may be."""
    seen: str
    """What was seen, with its figures."""
    effect: str
    """What it would do to the PDs."""
    remedy: str
    """The key or flag that mends it."""
    accepted: str = ""
    """The study's reason for waiving it, if it does."""

    @property
    def status(self) -> Colour:
        return "green" if self.accepted else self.severity

    @property
    def message(self) -> str:
        ending = f"The study accepts this: {self.accepted}" if self.accepted else self.remedy
        return f"{self.seen} {self.effect} {ending}"


@dataclass(frozen=True)
class DataVerdict:
    """All findings on the data of one run, the gravest first."""

    findings: tuple[DataFinding, ...] = ()
    strict: bool = False

    @classmethod
    def of(cls, findings: Iterable[DataFinding], settings: Checks | None = None) -> Self:
        """Return the verdict on some findings, each once, with the study's waivers applied."""
        settings = settings or Checks()
        judged = (replace(f, accepted=settings.accept.get(f.check, "")) for f in findings)
        ordered = sorted(dict.fromkeys(judged), key=lambda f: _GRAVEST_FIRST.index(f.status))
        return cls(tuple(ordered), settings.strict)

    @property
    def status(self) -> Colour:
        return gravest(finding.status for finding in self.findings)

    def named(self, status: Colour) -> list[str]:
        """Return the names of the checks that have a finding of this status."""
        return list(dict.fromkeys(f.check for f in self.findings if f.status == status))

    @property
    def notices(self) -> list[Notice]:
        """Return the Data line, and then a notice for each finding."""
        labels: dict[Colour, str] = {"red": "Red", "amber": "Amber", "green": "Accepted"}
        lists = [f"{labels[s]}: {', '.join(self.named(s))}." for s in labels if self.named(s)]
        line = f"{DATA_LINE}{self.status}. {' '.join(lists) or 'The data check found no fault.'}"
        findings = (
            Notice(f"{f.check}: {f.message}", "info" if f.accepted else f.severity, "data")
            for f in self.findings
        )
        return [Notice(line, self.status, "data"), *findings]

    def leading(self, verdict: Sequence[Notice | Table]) -> list[Notice | Table]:
        """Return a verdict with the Data line first. On red data, no sentence below it is green."""
        if self.status == "red":
            verdict = [
                replace(e, level="info") if isinstance(e, Notice) and e.level == "green" else e
                for e in verdict
            ]
        return [*self.notices, *verdict]

    def summary(self) -> dict[str, Any]:
        """Return the object that `--json` prints as `data`."""
        findings = [
            {"check": f.check, "status": f.status, "message": f.message} for f in self.findings
        ]
        return {"status": self.status, "findings": findings}

    def stop_if_strict(self) -> None:
        """Refuse to go on if the study is strict and a finding is red."""
        if self.strict and (names := self.named("red")):
            lines = [notice.text for notice in self.notices if notice.level == "red"]
            advice = (
                "The run stops here, as checks.strict is true. Mend the data or the study. If the "
                f'data is right as it is, say why: `checks: {{accept: {{{names[0]}: "REASON"}}}}`.'
            )
            raise InputError("\n".join([*lines, advice]))
