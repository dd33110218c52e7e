"""Files run on from estimates into projections, which must not pass as observed."""

import numpy as np
import pandas as pd

from bayesmort.data.labels import squashed
from bayesmort.data.publishers.un import revisions
from bayesmort.data.tables.figures import Table
from bayesmort.errors import InputError, listing


def projected_rows(table: Table, by_country: bool = False) -> pd.Series:
    """`by_country` lets a `last.observed` column reach past the end of a revision's estimates."""
    figures = table.figures
    projected = figures.get("projected", pd.Series(False, figures.index)).eq(True)
    revision, marked = table.revision, projected.any()
    if "last_observed" in figures:
        last = pd.to_numeric(figures["last_observed"], errors="coerce")
        projected |= figures["year"] + np.where(figures["span"] == 5, 3, 0) > last
        marked, revision = True, None if by_country else revision
    if "variant" in figures:
        variant = _variants(figures)
        if (variant == "estimates").any():
            return projected | (variant != "estimates")
        if (central := variant.isin(["medium", "median"])).any():
            projected |= ~central
        revision = revision or revisions.stated_revision(table.path, table.title) or revision
        if not revision and figures["span"].max() == 5:
            revision = 2019
            table.notes.append("The revision is not stated, and was taken for that of 2019.")
    if revision:
        return projected | revisions.after_estimates(figures, revision, table.date)
    latest = max(revisions.END_OF_ESTIMATES)
    if revision == 0 and not marked and revisions.after_estimates(figures, latest, "").any():
        raise InputError(
            f"{table.source} runs on into the UN's projections, and nothing says where they start. "
            "Put the revision in the name of the file or its folder, such as wpp2019."
        )
    return projected


def _variants(figures: pd.DataFrame) -> pd.Series:
    return figures["variant"].map({v: squashed(v) for v in figures["variant"].unique()})


def drop_projections(table: Table, by_country: bool = False, verb: str = "Left out") -> None:
    """Keep the estimates. A table that holds nothing but projections is kept whole."""
    figures, projected = table.figures, projected_rows(table, by_country)
    if projected.all():
        table.notes.append("These figures are projections, not estimates.")
    elif projected.any():
        kept = table.figures = figures[~projected]
        if figures["value"][projected].notna().any():
            end = (kept["year"] + kept["span"] * (kept["span"] > 1)).max()
            table.notes.append(f"{verb} projected figures. Those kept run to {end:.0f}.")
        if lost := sorted(set(figures["population"].unique()) - set(kept["population"].unique())):
            table.notes.append(f"{verb} places that have only projections: {listing(lost)}.")


def note_projections(table: Table) -> None:
    """Keep a central projection where it serves as an assumption, and say where it starts."""
    try:
        projected = projected_rows(table)
    except InputError:
        table.notes.append("The later figures are the UN's projections, not estimates.")
        return
    figures = table.figures
    unwanted = projected & figures["value"].isna()
    if "variant" in figures and figures["variant"].nunique() > 1:
        central = _variants(figures).isin(["estimates", "medium", "median", "mediumvariant"])
        if central.any() and not central.all():
            unwanted |= ~central
            table.notes.append("Left out the variants other than the medium one.")
    if (projected & ~unwanted).any():
        first = figures["year"][projected & ~unwanted].min()
        table.notes.append(f"The figures from {first:.0f} on are projections, not estimates.")
    table.figures = figures[~unwanted]
