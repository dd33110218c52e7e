import shutil
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bayesmort.errors import InputError, unknown_name
from bayesmort.runtime.progress import show_progress

# The links under "CSV format" at https://population.un.org/wpp/downloads, as published scripts
# quote them (the R function download_wpp24, for one). The live site was not tried.
UN = "https://population.un.org/wpp/assets/Excel%20Files/1_Indicator%20(Standard)/CSV_FILES"
FILES = {
    "wpp2024": [
        "WPP2024_Demographic_Indicators_Medium.csv.gz",
        "WPP2024_PopulationBySingleAgeSex_Medium_1950-2023.csv.gz",
        "WPP2024_Fertility_by_Age5.csv.gz",
        "WPP2024_Life_Table_Abridged_Medium_1950-2023.csv.gz",
    ]
}


def run(
    name: Annotated[str, Argument(metavar="NAME", help="What to download: wpp2024.")],
    *,
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the files.")],
    mirror: Annotated[
        str,
        Option(
            metavar="URL",
            envvar="BAYESMORT_MIRROR",
            show_default=False,
            help="A web folder with the same files, to use in place of the UN's site.",
        ),
    ] = UN,
    quiet: Annotated[bool, Option("--quiet", help="Print nothing but errors.")] = False,
) -> None:
    """Download the files of World Population Prospects that `world` needs."""
    from bayesmort.storage.atomic import locked, replacing
    from bayesmort.storage.download import cached

    if name not in FILES:
        raise unknown_name("download", name, FILES)
    if not mirror.startswith(("http://", "https://")):
        raise InputError(f"--mirror must start with http:// or https://, and '{mirror}' does not.")
    lines = []
    with locked(out), show_progress(not quiet):
        for file in FILES[name]:
            if (out / file).exists():
                lines.append(f"Kept {out / file}, which was there already.")
                continue
            source = cached(mirror, file)
            with replacing(out / file) as copy:
                shutil.copyfile(source, copy)
            lines.append(f"Wrote {out / file}, from the cache in {source.parent}.")
    if not quiet:
        print(*lines, "The figures are the UN Population Division's, CC BY 3.0 IGO.", sep="\n")
        print(f"Next: bayesmort world {out} --until 2100 --out world")
