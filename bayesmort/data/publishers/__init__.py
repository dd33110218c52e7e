"""Known layouts, one module each. `read` gives a Table for a sheet with its signature, or None."""

from bayesmort.data.publishers import (
    abs,
    cdc_wonder,
    coded,
    destatis,
    dotstat,
    eurostat,
    hmd,
    ons,
    owid,
    pxweb,
    ssa,
    statcan,
    stats_nz,
    who,
    world_bank,
)
from bayesmort.data.publishers.un import downloads, packages, portal, sheets

# The looser a signature, the later it is tried.
_UN = (downloads, packages, portal, sheets)
_OTHERS = (world_bank, cdc_wonder, ssa, who, statcan, destatis, stats_nz, owid, hmd, abs, coded)
READERS = [module.read for module in (*_UN, *_OTHERS, eurostat, dotstat, pxweb, ons)]
