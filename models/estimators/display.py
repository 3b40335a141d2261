"""What a fitted estimator shows in a notebook."""

from typing import Any

import polars as pl

from ..exhibits import Notice, Table
from ..notebook import exhibit_html, page


class Displayed:
    """A mixin that shows a fit. Put it before `BaseEstimator`, which draws an unfitted one."""

    def _html_parts(self: Any) -> list[str]:
        summary = self.summary().reset_index()
        frame = pl.DataFrame({name: column.tolist() for name, column in summary.items()})
        state = "converged" if self.converged_ else "did not converge"
        exhibits = [
            Notice(f"The fit {state}. Its log-likelihood is {self.loglik_:,.2f}."),
            Table("Coefficients", frame, formats={"z": ".2f", "p_value": ".2g"}),
        ]
        return [exhibit_html(exhibit) for exhibit in exhibits]

    def _repr_html_(self: Any) -> str:
        if not hasattr(self, "converged_") and not hasattr(self, "bins_"):
            return self._repr_html_inner()
        return page(repr(self), self._html_parts())

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        return {"text/plain": repr(self), "text/html": self._repr_html_()}
