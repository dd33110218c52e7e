"""The files of a run, written together or not at all."""

import os
from pathlib import Path

import pandas as pd

from bayesmort.diagnostics.analysis import Analysis
from bayesmort.diagnostics.scorecard import Backtest
from bayesmort.errors import InputError
from bayesmort.kinds import kind_named
from bayesmort.output.reports.analysis import analysis_report
from bayesmort.output.reports.backtest import backtest_report
from bayesmort.output.reports.comparison import comparison_report
from bayesmort.output.reports.projection import projection_report
from bayesmort.projection import Projection
from bayesmort.projection.comparison import Comparison
from bayesmort.storage.atomic import result_folder
from bayesmort.storage.csv import write_csv

Result = Projection | Comparison | Backtest | Analysis


def write_result(result: Result, folder: str | os.PathLike[str], force: bool = False) -> None:
    """Write the tables, the report and, for a projection, projection.nc, as the commands do.

    Parameters
    ----------
    result : Projection, or what `compare`, `backtest` or `analyze` returns
        What to write.
    folder : path
        Where it goes. Other files in the folder are left alone.
    force : bool
        Replace an earlier result.

    Examples
    --------
    >>> import tempfile
    >>> import pandas as pd
    >>> import bayesmort as bm
    >>> table = pd.DataFrame({"year": [2013, 2018], "tfr": [1.7, 1.6]})
    >>> f = bm.NoChange().fit(bm.read_fertility(table)).project(2030)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     bm.write_result(f, folder)
    ...     pd.read_csv(f"{folder}/summary.csv")["year"].tolist()
    [2023, 2028]
    """
    with result_folder(Path(folder).expanduser(), force) as staging:
        write_files(result, staging)


def write_files(result: Result, folder: Path, prefix: str = "") -> dict[str, pd.DataFrame]:
    """Write into a folder that is being staged, and return the tables."""
    if isinstance(result, Projection):
        tables = _projection_tables(result)
        report = projection_report(result, tables["summary"])
        result.save(folder / f"{prefix}projection.nc")
    elif isinstance(result, Comparison):
        tables = {"summary": result.summary(), "differences": result.differences()}
        report = comparison_report(result, *tables.values())
    elif isinstance(result, Backtest):
        scoring = kind_named(result.kind).scoring
        apart = scoring.breakdowns if scoring else ()
        breakdowns = {name: result.by(name) for name in ("origin", "horizon", *apart, "population")}
        tables = {"scores": result.scores, "scores_full": result.by(), "fits": result.fits}
        tables |= {f"scores_by_{name}": table for name, table in breakdowns.items()}
        report = backtest_report(result, breakdowns)
    elif isinstance(result, Analysis):
        tables = {
            name: getattr(result, name)
            for name in ("fit", "binomial", "modal_age", "rectangularization")
        }
        surfaces = (
            result.surfaces["residual"].to_dataset("model").assign(result.surfaces[["rho", "tau"]])
        )
        tables["surfaces"] = surfaces.to_dataframe(
            ["population", "sex", "year", "age"]
        ).reset_index()
        report = analysis_report(result)
    else:
        raise InputError(
            f"Expected a projection, a comparison, a backtest or an analysis, not "
            f"{type(result).__name__}."
        )
    for name, table in tables.items():
        write_csv(table, folder / f"{prefix}{name}.csv")
    (folder / f"{prefix}report.html").write_text(report, encoding="utf-8")
    return tables


def _projection_tables(projection: Projection) -> dict[str, pd.DataFrame]:
    tables = {"summary": projection.summary()}
    tables |= {name: make(projection) for name, make in kind_named(projection.kind).tables}
    if "variance_share" in projection.details:
        tables["variance"] = (
            projection.details["variance_share"]
            .to_dataset("source")
            .to_dataframe()
            .dropna()
            .reset_index()
        )
    return tables
