"""Trajectories in the files that other programs read."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.calendar import period_reach
from bayesmort.data.places import country_code
from bayesmort.errors import InputError, unknown_name
from bayesmort.kinds import kind_named
from bayesmort.output.periods import Series, common_years
from bayesmort.projection import Projection
from bayesmort.projection.fertility import variants
from bayesmort.projection.periods import period_length
from bayesmort.projection.quantities import pieces, stored
from bayesmort.projection.valuation import quantile_tables
from bayesmort.storage.atomic import result_folder
from bayesmort.storage.csv import write_csv

FORMATS = ("bayespop", "bayestfr", "csv", "parquet", "qx")
_KINDS_OF = {"bayespop": {"mortality", "fertility"}, "bayestfr": {"fertility"}, "qx": {"mortality"}}
_VARIANTS = {
    "median": "median",
    **{f"{side}{level}": f"{side} {level}" for level in (80, 95) for side in ("lower", "upper")},
    **{"mean": "mean", "low": "-0.5child", "high": "+0.5child", "constant": "constant"},
}


def export(
    projections: Projection | Sequence[Projection],
    folder: str | os.PathLike[str],
    format: str = "bayespop",
    *,
    period: int | None = None,
    code: int | None = None,
    quantiles: Sequence[float] | None = None,
    force: bool = False,
) -> list[Path]:
    """Write one projection, or one of each kind, and return the files.

    "bayespop" writes tfr.csv, e0F.csv and e0M.csv, cut to the same number of trajectories and on
    the same periods, from the last that is wholly observed; observed values fill in what is not
    projected.

    "bayestfr" writes bayesTFR's summary table. "csv" and "parquet" write every draw as tidy tables.

    "qx" writes q.csv and improvement.csv, by age and year. An improvement is 1 − q / (q the year
    before) within one quantile's table.

    Parameters
    ----------
    projections : Projection or sequence of them
        One projection, or one of each kind.
    folder : path
        Where the files go.
    format : str
        "bayespop", "bayestfr", "csv", "parquet" or "qx".
    period : int
        For "bayespop", 1 or 5 years: by default the fertility's, else the mortality's.
    code : int
        The LocID of a population that the UN has none for.
    quantiles : sequence of float
        For "qx", the quantiles of each q. By default 0.5.
    force : bool
        Replace an earlier result.

    Examples
    --------
    >>> import tempfile
    >>> import bayesmort as bm
    >>> m = bm.Ishii2014().fit(bm.example_data("japan_indices")).project(2060)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     sorted(file.name for file in bm.export(m, folder, "qx"))
    ['improvement.csv', 'q.csv']
    """
    given = [projections] if isinstance(projections, Projection) else list(projections)
    by_kind = {kind_named(each.kind).component: each for each in given}
    if format not in FORMATS:
        raise unknown_name("format", format, FORMATS)
    if not given or len(by_kind) < len(given):
        raise InputError("Export one result, or one of each kind.")
    if period not in (None, 1, 5) or (period and format != "bayespop"):
        raise InputError("period is 1 or 5, and is for the bayespop format.")
    if quantiles is not None and format != "qx":
        raise InputError("Quantiles are for the qx format.")
    allowed = _KINDS_OF.get(format, set(by_kind))
    if others := set(by_kind) - allowed:
        raise InputError(
            f"The {format} format has no place for a {others.pop()} result. Use csv or parquet."
        )
    folder = Path(folder).expanduser()
    with result_folder(folder, force) as staging:
        if format == "bayespop":
            _bayespop(by_kind, staging, period, code)
        elif format == "bayestfr":
            file = staging / "projection_summary_user_friendly.csv"
            write_csv(_user_friendly(given[0], code), file, verbatim=["variant"])
        elif format == "qx":
            shares = np.atleast_1d(0.5 if quantiles is None else quantiles).tolist()
            for name, table in quantile_tables(given[0], shares).items():
                write_csv(table, staging / f"{name}.csv")
        else:
            for each in given:
                _tidy(each, staging, format)
        return sorted(folder / path.name for path in staging.iterdir())


def _codes(projection: Projection, code: int | None) -> dict[str, int]:
    names = projection.populations
    if code is not None and len(names) > 1:
        raise InputError("--code names one population, and this result has several.")
    stored = (
        projection.trajectories["code"].to_numpy()
        if "code" in projection.trajectories.coords
        else [-1] * len(names)
    )
    codes = {
        name: code or (int(own) if own > 0 else country_code(name) or 0)
        for name, own in zip(names, stored, strict=True)
    }
    if unknown := [name for name, found in codes.items() if not found]:
        raise InputError(
            f"The UN has no location code for '{unknown[0]}'. Give one with --code, or export as "
            "csv."
        )
    return codes


def _write(path: Path, tables: Iterator[pd.DataFrame]) -> None:
    if path.suffix == ".csv":
        with path.open("w", encoding="utf-8", newline="") as file:
            for position, table in enumerate(tables):
                write_csv(table, file, header=position == 0)
        return
    import pyarrow
    from pyarrow.parquet import ParquetWriter

    first = pyarrow.Table.from_pandas(next(tables), preserve_index=False)
    with ParquetWriter(path, first.schema) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(pyarrow.Table.from_pandas(table, first.schema, preserve_index=False))


def _bayespop(
    by_kind: dict[str, Projection], folder: Path, period: int | None, code: int | None
) -> None:
    fertility, mortality = by_kind.get("fertility"), by_kind.get("mortality")
    draws = slice(min(each.trajectories.sizes["draw"] for each in by_kind.values()))
    files: list[tuple[Series, str, dict[str, int]]] = []
    if fertility:
        tfr = fertility.trajectories["tfr"].isel(draw=draws)
        series = Series("tfr.csv", tfr, fertility.history.get("tfr"))
        files.append((series, "TF", _codes(fertility, code)))
    if mortality:
        e0, past = mortality.quantity("e0").isel(draw=draws), mortality.history.get("e0")
        if not (sexes := [sex for sex in ("female", "male") if sex in e0["sex"]]):
            raise InputError("bayesPop needs e0 by sex, and this result has only the total.")
        for sex in sexes:
            observed = None if past is None else past.sel(sex=sex)
            series = Series(f"e0{sex[0].upper()}.csv", e0.sel(sex=sex), observed)
            files.append((series, "e0", _codes(mortality, code)))
    period = period or files[0][0].step
    years = common_years([series for series, _, _ in files], period)
    for series, column, codes in files:
        _write(folder / series.name, _bayespop_rows(series, period, years, column, codes))


def _bayespop_rows(
    series: Series, period: int, years: np.ndarray, column: str, codes: dict[str, int]
) -> Iterator[pd.DataFrame]:
    """Trajectory by trajectory: bayesPop takes the first rows of the past as the first one's."""
    for population, values in series.tables(period, years):
        draws = values.shape[1]
        yield pd.DataFrame(
            {
                "LocID": codes[population],
                "Year": np.tile(years, draws),
                "Trajectory": np.repeat(np.arange(1, draws + 1), len(years)),
                column: values.T.ravel().round(6),
            }
        )


def _user_friendly(projection: Projection, code: int | None) -> pd.DataFrame:
    table = variants(projection).melt(["population", "year"], list(_VARIANTS), "variant")
    wide = table.pivot(index=["population", "variant"], columns="year", values="value")
    wide = wide.reindex(
        pd.MultiIndex.from_product(
            [projection.populations, list(_VARIANTS)], names=["country_name", "variant"]
        )
    )
    if period_length(projection) == 5:
        before = period_reach(wide.columns.to_numpy(), 5)[0]
        wide.columns = [f"{year - before}-{year - before + 5}" for year in wide.columns]
    wide = wide.round(4).reset_index()
    wide.insert(1, "country_code", wide["country_name"].map(_codes(projection, code)))
    return wide.assign(variant=wide["variant"].map(_VARIANTS))


def _tidy(projection: Projection, folder: Path, format: str) -> None:
    """One table for the quantities that have an age, and one for those that have none."""
    trajectories = projection._usual_quantities().reset_coords(drop=True)
    stem = kind_named(projection.kind).component
    for suffix, has_age in (("", False), ("_by_age", True)):
        names = [
            name
            for name, v in trajectories.items()
            if "year" in v.dims and ("age" in v.dims) == has_age
        ]
        if names:
            group = xr.Dataset({name: stored(trajectories, str(name)) for name in names})
            _write(folder / f"{stem}{suffix}.{format}", _tidy_rows(group))


def _tidy_rows(group: xr.Dataset) -> Iterator[pd.DataFrame]:
    lead = next(iter(group.values()))
    for piece in pieces(lead, whole="year"):
        part = group.sel(
            {dim: piece[dim] for dim in ("population", "sex", "draw") if dim in piece.dims}
        )
        table = part.to_dataframe(list(lead.dims)).reset_index()
        yield table.assign(mx=np.exp(table.pop("log_rate"))) if "log_rate" in table else table
