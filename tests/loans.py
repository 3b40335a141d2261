"""Small books of facilities and curves, and their provision."""

import polars as pl

import obligor

LOAN = {"facility": "L", "obligor": "007", "balance": 1e6, "months_left": 36, "lgd": 0.4}


def loans(*rows, **shared):
    """A facility for each dictionary of changes to LOAN, or just one."""
    return pl.from_dicts([LOAN | shared | row for row in rows or [{}]], infer_schema_length=None)


def curve(*pds, obligor="007", every=12, **more):
    pds = [float(pd) for pd in pds or (0.02, 0.05, 0.09)]
    months = [every * (step + 1) for step in range(len(pds))]
    return pl.DataFrame({"obligor": obligor, "months_ahead": months, "cumulative_pd": pds} | more)


def flat(pd, years=5, **more):
    return curve(*(1 - (1 - pd) ** year for year in range(1, years + 1)), **more)


def provide(facilities=None, curves=None, previous=None, **rules):
    curves = curve() if curves is None else curves
    curves = pl.concat(curves) if isinstance(curves, list) else curves
    facilities = loans() if facilities is None else facilities
    return obligor.provision(facilities, curves, previous=previous, rules=rules)


def checks(result):
    return [finding["check"] for finding in result.data["findings"]]
