"""A result in Python: its summaries, tables and figures, and its comparison with another."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from agent_kit.inputs.problems import quoted, suggestion
from flexmarket.report import days_page, opening
from flexmarket.report.comparison import Pair, read_pair
from flexmarket.report.contents import Contents, expecting_results, read_contents
from flexmarket.report.figures import Figure
from flexmarket.report.page import Page, for_notebook
from flexmarket.report.result_page import build_figure, build_page, write_report
from flexmarket.results.days import is_days_result
from flexmarket.results.reading import Table, read_folder_summary, read_table, table_names
from protocol.result_format import SUMMARY_FILE, read_summary

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True)
class Result:
    folder: Path
    summary: dict[str, Any]
    """The folder's summary.json. It is empty if there is none."""

    @property
    def converged(self) -> bool:
        return self.summary.get("status") == "converged"

    @property
    def operator_bill(self) -> float | None:
        """What the operator owes in all, with make-whole and the last resort."""
        return self.summary.get("operator_bill")

    @property
    def without_market(self) -> float | None:
        """What it would have paid alone, with every hub at its day-ahead exchange."""
        return self.summary.get("without_market")

    @property
    def saving(self) -> float | None:
        return self.summary.get("saving")

    @property
    def congestion(self) -> dict[str, Any] | None:
        """Each overloaded limit before and after the market, who relieved it and at what cost."""
        return self.summary.get("congestion")

    @property
    def unproven(self) -> float | None:
        """The part of the lower bound that is not proven for the exact flows."""
        return self.summary.get("unproven")

    @property
    def uncounted_cost(self) -> float | None:
        """The change in the operator's own energy and fuel cost that the system cost omits."""
        return self.summary.get("uncounted_cost")

    @property
    def lost_opportunity(self) -> float | None:
        """What the hubs could earn more by choosing freely at the final prices."""
        return self.summary.get("lost_opportunity")

    @property
    def make_whole(self) -> float | None:
        """What the operator pays on top, so that no hub ends at a loss."""
        return self.summary.get("make_whole")

    @property
    def tables(self) -> list[str]:
        """The names that `table` takes: each CSV file's path, less its ending."""
        return table_names(self.folder)

    def table(self, name: str) -> Table:
        """For example "coordinator/exchanges", "operator/buses" or "hubs/res01/storage"."""
        path = self.folder / f"{name.removesuffix('.csv')}.csv"
        if not path.is_file():
            hint = suggestion(name, self.tables)
            raise KeyError(f"{self.folder} has no table {quoted(name)}{hint}")
        return read_table(path)

    def agent_summary(self, name: str) -> dict[str, Any]:
        """The summary.json of "coordinator", "operator" or "hubs/<id>"."""
        if summary := read_summary(self.folder / name):
            return summary
        raise KeyError(f"{self.folder} has no {name}/{SUMMARY_FILE}")

    def frame(self, name: str) -> "DataFrame":
        """What `table` gives, in pandas."""
        from pandas import DataFrame

        return DataFrame(self.table(name))

    @property
    def figures(self) -> list[str]:
        """The names that `figure` takes."""
        return [one.name for one in self._page.figures]

    def figure(self, name: str, step: int | None = None) -> Figure:
        """A figure of the report. `step` is that of the price maps."""
        if is_days_result(self.summary):
            found = next((one for one in self._page.figures if one.name == name), None)
        else:
            found = build_figure(self._contents, name, step)
        return found or _refuse(name, self.figures)

    def report(self, path: str | Path | None = None, annuity: float | None = None) -> Path:
        """Write the page, by default to report.html in the folder, and return its path.

        `annuity` is for a result of many days: the yearly cost of a reinforcement to compare with.
        """
        path = self.folder / "report.html" if path is None else Path(path)
        write_report(lambda: build_page(self.folder, annuity=annuity), path)
        return path

    def compare(self, other: "Result | str | Path") -> "Comparison":
        folder = other.folder if isinstance(other, Result) else Path(other)
        return Comparison(read_pair(self.folder, folder))

    @cached_property
    def _contents(self) -> Contents:
        with expecting_results(self.folder):
            return read_contents(self.folder)

    @cached_property
    def _page(self) -> Page:
        hubs = [] if is_days_result(self.summary) else list(self._contents.scheduled_hubs)
        return build_page(self.folder, hubs)

    def _repr_html_(self) -> str:
        if is_days_result(self.summary):
            return for_notebook(*days_page.opening(self.summary))
        contents = read_contents(self.folder)
        return for_notebook(opening.banner(contents), opening.headline_figures(contents))


class Comparison:
    def __init__(self, pair: Pair) -> None:
        self._pair, self._page = pair, pair.page()

    def frame(self) -> "DataFrame":
        """The totals of both results, and the second less the first."""
        from pandas import DataFrame

        rows = {label: values for label, *values in self._pair.totals()}
        return DataFrame.from_dict(rows, "index", float, self._pair.header)

    @property
    def figures(self) -> list[str]:
        return [one.name for one in self._page.figures]

    def figure(self, name: str) -> Figure:
        figures = {one.name: one for one in self._page.figures}
        return figures.get(name) or _refuse(name, self.figures)

    def report(self, path: str | Path) -> Path:
        write_report(lambda: self._page, Path(path))
        return Path(path)

    def _repr_html_(self) -> str:
        return for_notebook(*self._pair.opening())


def read_result(folder: str | Path) -> Result:
    """Open a result folder, or one agent's part of it. Tables are read when asked for."""
    return Result(Path(folder), read_folder_summary(Path(folder)))


def _refuse(name: str, figures: list[str]) -> NoReturn:
    raise KeyError(f"there is no figure {quoted(name)}{suggestion(name, figures)}")
