"""From a table's cells to the ways in which they can be read."""

import numpy as np

from simdm_exp.data.tables.body import Body
from simdm_exp.data.tables.corner import mark_heading
from simdm_exp.data.tables.gaps import Voids, mark_gaps, possible_voids
from simdm_exp.data.tables.grid import Grid
from simdm_exp.data.tables.layout import Layout, Wanted
from simdm_exp.data.tables.ways import Interpretation
from simdm_exp.errors import UserError


def ways_of(grid: Grid, wanted: Wanted) -> list[Interpretation]:
    """Several if an empty line or column may be a spacer, or readings that are missing."""
    mark_heading(grid)
    if wanted.finite:
        return [Layout(Body(grid, wanted.columns), wanted).way()]
    mark_gaps(grid)
    if wanted.columns is not None:
        mark_gaps(grid, Body(grid, wanted.columns).columns)
    body = Body(grid, wanted.columns)
    options = possible_voids(body, wanted.length)
    ways: list[Interpretation] = []
    refusals: list[UserError] = []
    for voids in options:
        try:
            way = _with_voids(body, wanted, voids, options[0])
        except UserError as refusal:
            refusals.append(refusal)
            continue
        if way and len(options) > 1:
            plain = voids is options[0]
            what = "passed over" if plain else "as missing readings"
            way = way._replace(
                meaning=f"with {(options[-1] if plain else voids).named(grid)} {what}"
            )
        ways += [way] if way else []
    if any(wanted.is_met_by(way.values) for way in ways) or (ways and not any(options[-1])):
        return ways
    raise next(iter(refusals), None) or UserError(
        f"{grid.file} does not have the {wanted.length} values that are expected, whether or not "
        f"{options[-1].named(grid)} counts. Check that the files belong together."
    )


def _with_voids(body: Body, wanted: Wanted, voids: Voids, sure: Voids) -> Interpretation | None:
    if not any(voids):
        return Layout(body, wanted).way()
    down = body.picked or abs(len(body.rows) + len(voids.lines) - wanted.length) <= abs(
        len(body.columns) + len(voids.columns) - wanted.length
    )
    count = len(voids.lines if down else voids.columns)
    layout = Layout(body, wanted._replace(length=max(0, wanted.length - count), voids=count))
    way = layout.way()
    if layout.is_indexed and voids.lines != sure.lines:  # a missing reading would have its index
        return None
    places = np.searchsorted(body.grid.lines[layout.rows.kept], voids.lines)
    values = np.insert(way.values, places, np.nan, 0)
    places = np.searchsorted(layout.columns.kept, voids.columns)
    return way._replace(values=np.insert(values, places, np.nan, 1))
