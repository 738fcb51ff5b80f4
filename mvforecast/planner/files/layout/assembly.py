"""From a table to a panel of all its rows."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from mvforecast.data.calendars import own_calendar
from mvforecast.data.frequency import normalize, step_seconds, time_range
from mvforecast.data.names import respelled
from mvforecast.data.panel import Panel
from mvforecast.errors import InputError, listed, nearest
from mvforecast.planner.files.formats.header import is_row_of_dates
from mvforecast.planner.files.layout.absences import with_absences
from mvforecast.planner.files.layout.coarse_totals import blank_coarse_totals, coarse_rows
from mvforecast.planner.files.layout.ids import Ids, find_ids
from mvforecast.planner.files.layout.lookalikes import note_similar_names, without_copies
from mvforecast.planner.files.layout.missing_codes import blank_missing_codes
from mvforecast.planner.files.layout.moves import in_latest_groups
from mvforecast.planner.files.layout.placement import Placement, changing_covariate, groupings, static_covariate
from mvforecast.planner.files.layout.roles import (
    as_table_spells,
    note_doubtful_values,
    record_roles,
    unassigned,
    value_columns,
    without_bookkeeping,
    without_row_numbers,
)
from mvforecast.planner.files.layout.transposed import has_time_in_header, may_be_transposed, stack_months, stack_series
from mvforecast.planner.files.layout.unfinished import drop_unfinished_cells, unfinished_rows, without_plunge
from mvforecast.planner.files.numbers import read_numbers
from mvforecast.planner.files.options import ReadOptions
from mvforecast.planner.files.plan import ReadingPlan
from mvforecast.planner.files.table import CellTable
from mvforecast.planner.files.time.regular_steps import Grid, Place, find_grid
from mvforecast.planner.files.time.row_times import (
    START_AND_FREQ,
    Clock,
    counted_stamps,
    in_zone,
    read_clock,
    skipped_by_clocks,
)
from mvforecast.planner.files.time.time_columns import TimeColumns, time_columns, unread_time_columns
from mvforecast.sources.reading import Facts

# A long table may make a panel of this many cells, or of that many for each of its rows.
_ALWAYS_FILLED, _CELLS_FOR_A_ROW = 50_000_000, 1000
# A plan keeps at most so many of a table's timestamps, with the first and the last among them.
_PLANNED_STAMPS = 10_000


def assemble(table: CellTable, options: ReadOptions, facts: Facts, plan: ReadingPlan | None = None) -> Panel:
    """Return the panel of a whole table, or of a shard of one that has a `plan`."""
    options = as_table_spells(options, table)
    free = unassigned(table, options)
    if plan:
        return _from_rows(table, free, plan.time, options, facts, plan)
    if table.repeated:
        facts.skip(f"second copies of columns: {listed(table.repeated)}")
    automatic = options.layout == "auto"
    if options.layout == "transposed" or (automatic and is_row_of_dates(free)):
        return _from_stacked(*stack_series(table, free, options, facts), facts)
    time = time_columns(table, free, options, facts)
    if automatic and has_time_in_header(table, free, time, options):
        return _from_stacked(*stack_series(table, free, options, facts), facts)
    if automatic and (stacked := stack_months(table, free, time, options, facts)):
        return _from_stacked(*stacked, facts)
    return _from_rows(table, free, time, options, facts)


def long_roles(table: CellTable, options: ReadOptions, facts: Facts) -> tuple[ReadOptions, TimeColumns] | None:
    """Return the options with the ids and values that `assemble` would find, and the time, if the table is long."""
    options = as_table_spells(options, table)
    free = unassigned(table, options)
    if options.layout not in ("auto", "long") or is_row_of_dates(free):
        return None
    time = time_columns(table, free, options, facts)
    if not time or has_time_in_header(table, free, time, options):
        return None
    table, clock = read_clock(table, time, options, facts)
    ids, values = _ids_and_values(table, clock, free, time, options, facts)
    return (options.model_copy(update={"layout": "long", "id": ids.columns, "value": values}), time) if ids else None


def plan_of_times(times: CellTable, time: TimeColumns, options: ReadOptions, facts: Facts) -> ReadingPlan:
    """Return the plan of a table whose time columns have those distinct cells."""
    times, clock = read_clock(times, time, options, Facts())
    if options.timezone:
        times, clock, _ = _without_rows(skipped_by_clocks(clock, options.timezone), times, clock, None)
        clock = in_zone(clock, None, times, options.timezone)
    stamps = _starts(clock, options)
    freq = _grid(stamps, 1, options, facts, _place_in(times, clock)).freq
    kept = np.unique(np.linspace(0, len(stamps) - 1, _PLANNED_STAMPS).round().astype(int))
    return ReadingPlan(time, times.where(np.isin(clock.codes, kept)).columns, stamps[kept], freq)


def _ids_and_values(
    table: CellTable, clock: Clock, free: Sequence[str], time: TimeColumns, options: ReadOptions, facts: Facts
) -> tuple[Ids | None, tuple[str, ...]]:
    time_names = tuple(time.values())
    free = without_row_numbers(table, [name for name in free if name not in time_names])
    free = without_bookkeeping(table, free, time_names, clock, options, facts)
    ids = find_ids(table, clock, free, options, facts) if time else None
    return ids, value_columns(table, free, ids.columns if ids else (), options)


def _from_stacked(table: CellTable, options: ReadOptions, facts: Facts) -> Panel:
    """The layout and the roles on record stay those of the file."""
    inner = Facts()
    panel = _from_rows(table, [], {"stamp": options.time[0]}, options, inner)
    facts.take_notes(inner)
    facts.decisions = inner.decisions
    return panel


def _from_rows(
    table: CellTable,
    free: Sequence[str],
    time: TimeColumns,
    options: ReadOptions,
    facts: Facts,
    plan: ReadingPlan | None = None,
) -> Panel:
    """Return the panel of a wide table, a long table or a bare matrix."""
    if plan:
        table, clock = plan.clock_of(table, options, facts)
    elif time:
        table, clock = read_clock(table, time, options, facts)
    else:
        clock = _consecutive_rows(table, free, options, facts)
    ids, values = _ids_and_values(table, clock, free, time, options, facts)
    facts["layout"] = "long" if ids else "wide" if time else "matrix"
    record_roles(
        table, {"time": tuple(time.values()), "id": ids.columns if ids else (), "value": values}, options, facts
    )

    if options.timezone:
        table, clock, ids = _without_skipped_hour(table, clock, ids, values, options, facts)
        clock = in_zone(clock, ids.codes if ids else None, table, options.timezone)
    if ids:
        table, ids = in_latest_groups(table, clock, ids, options, facts)
        options = options.model_copy(update={"select": respelled(options.select, ids.names)})
        table, clock, ids = _named_rows(table, clock, ids, values, options, facts)
        names = ids.names if len(values) < 2 else [f"{id}/{value}" for id in ids.names for value in values]
    else:
        names = list(values) or ["count"]

    if options.coarse == "auto" and options.duplicates != "count":
        table, clock, ids = _without_rows(coarse_rows(table, clock, ids, values, options, facts), table, clock, ids)

    if plan:
        grid = plan.grid_of(_starts(clock, options), len(names), _place_in(table, clock))
    else:
        grid = _grid(_starts(clock, options), len(names), options, facts, _place_in(table, clock))
    placement = Placement(table, grid.index, ids, _cells(grid, clock, ids))
    if options.copies == "one" and options.duplicates in ("error", "mean") and placement.has_repeats:
        placement = without_copies(placement, facts)
    is_summed = options.partial != "keep" and options.duplicates in ("sum", "count") and options.freq is not None
    stamp_codes, stamps = (clock.codes, _starts(clock, options)) if is_summed else (None, None)
    del clock, table  # Their memory is needed for the values of a large long table.
    table, ids = placement.table, placement.ids
    rows = read_numbers(table, values, options, facts) if values else np.ones((len(table), 1))
    matrix = _values(placement, rows, values, names, options, facts)
    planned = plan.unfinished if plan else None
    if planned:
        matrix[grid.index.isin(planned)] = np.nan
    if stamp_codes is not None and stamps is not None:
        has_value = np.bincount(stamp_codes[~np.isnan(rows).all(1)], minlength=len(stamps)) > 0
        if planned is None:
            unfinished = unfinished_rows(stamps[has_value], grid.positions[has_value], grid.index, grid.freq, facts)
            matrix[unfinished] = np.nan
            facts.decisions.unfinished += grid.index[unfinished].tolist()
        # In a log, a step without a row is no sign of a late report.
        if options.duplicates == "sum" and not facts.decisions.absent_is_zero:
            counts = placement.spread(np.isfinite(rows).astype(float), "sum")
            drop_unfinished_cells(matrix, counts, grid.positions[has_value], grid.index, names, facts)
    del rows
    # Timestamps that are finer than the steps have shown whether the last one is whole, and data.end says so.
    is_settled = options.end is not None or (stamps is not None and len(stamps) > 1.5 * len(np.unique(grid.positions)))
    if ids:
        note_similar_names(ids.names, placement, facts)
    known = [changing_covariate(name, placement, options, facts) for name in options.known_future]
    known += [static_covariate(name, table, ids) for name in options.static]
    past = [changing_covariate(name, placement, options, facts) for name in options.past_covariates]
    kinds = [known, past, groupings(table, ids, options)]
    if ids and len(values) > 1:
        kinds = [[each.columns(np.arange(len(names)) // len(values)) for each in kind] for kind in kinds]
    panel = Panel(matrix, grid.index, tuple(names), grid.freq, tuple(kinds[0]), tuple(kinds[1]), tuple(kinds[2]))
    panel = _selected(panel, options.select, len(values) if ids else 1)
    return (
        panel
        if is_settled or planned is not None or options.partial == "keep"
        else without_plunge(panel, options, facts)
    )


def _consecutive_rows(table: CellTable, free: Sequence[str], options: ReadOptions, facts: Facts) -> Clock:
    """Return the clock of a bare matrix."""
    if options.layout == "auto" and may_be_transposed(table, free):
        if not options.start:
            raise InputError(
                f"No column holds timestamps, so {START_AND_FREQ}. Add data.layout=transposed if each row is a "
                "series, or data.layout=wide if each row is a step."
            )
        facts.assume("each row is a step, not a series (data.layout)")
    if options.id:
        raise InputError("data.id needs a column of times, and none was found. Name it with data.time.")
    stamps = counted_stamps(len(table), options, facts)
    if unread := unread_time_columns(table, free):
        facts.assume(f"the rows are consecutive steps, whatever {listed(unread)} says (data.time)")
    return Clock(np.arange(len(table), dtype=np.int32), stamps)


def _values(
    placement: Placement,
    rows: np.ndarray,
    values: Sequence[str],
    names: Sequence[str],
    options: ReadOptions,
    facts: Facts,
) -> np.ndarray:
    """Return the values as [time, series]. Without value columns, each row is an event."""
    holds_values = options.duplicates != "count"
    if holds_values and not options.value:
        note_doubtful_values(rows, values, facts)
    if holds_values and options.codes == "auto":
        ids = placement.ids.codes if placement.ids else None
        blank_missing_codes(rows, ids, names, "amounts" if options.duplicates == "sum" else "values", facts)
    matrix = placement.spread(rows, options.duplicates)
    if holds_values and options.coarse == "auto":
        blank_coarse_totals(matrix, placement.index, names, facts)
    return with_absences(matrix, placement, names, options, facts)


def _without_skipped_hour(
    table: CellTable, clock: Clock, ids: Ids | None, values: Sequence[str], options: ReadOptions, facts: Facts
) -> tuple[CellTable, Clock, Ids | None]:
    """Some exports keep an empty row for the hour that clocks leap over in spring."""
    skipped = skipped_by_clocks(clock, str(options.timezone))
    if not values or not skipped.any() or skipped.all():
        return table, clock, ids
    rows = table.where(skipped)
    if not np.isnan(read_numbers(rows, values, options, Facts())).all():
        return table, clock, ids
    facts.skip(f"empty rows in the hour that clocks skip: {listed(map(rows.number, range(len(rows))))}")
    return _without_rows(skipped, table, clock, ids)


def _without_rows(
    rows: np.ndarray | None, table: CellTable, clock: Clock, ids: Ids | None
) -> tuple[CellTable, Clock, Ids | None]:
    if rows is None:
        return table, clock, ids
    return table.where(~rows), clock.where(~rows), replace(ids, codes=ids.codes[~rows]) if ids else None


def _place_in(table: CellTable, clock: Clock) -> Place:
    return lambda stamp: f"Row {table.number((clock.codes == stamp).argmax())}"


def _grid(stamps: pd.DatetimeIndex, series: int, options: ReadOptions, facts: Facts, place: Place) -> Grid:
    freq, trained = options.freq, options.trained_freq
    has_calendar = trained is not None and (own_calendar(trained) is not None or trained == "B")
    if trained and has_calendar and (freq is None or step_seconds(normalize(freq)) == step_seconds(trained)):
        steps = stamps
        if freq is not None:
            grid = find_grid(stamps, freq, series, Facts(), place)
            steps = grid.index[grid.positions]
        freq = trained if steps.isin(time_range(steps[0], trained, end=steps[-1])).all() else freq
    # A frequency that is given stands as it is, unless it is there to merge rows. Zeros leave no step without a row.
    is_open_ended = options.freq is None or options.duplicates != "error"
    has_gaps = options.absent != "zero" and options.duplicates != "count"
    finds_calendars = options.calendar == "auto" and is_open_ended and has_gaps and (has_calendar or not trained)
    return find_grid(stamps, freq, series, facts, place, finds_calendars)


def _cells(grid: Grid, clock: Clock, ids: Ids | None) -> np.ndarray:
    """Return each row's place when counting through [time, id]."""
    cells = grid.positions.astype(np.int32)[clock.codes]
    if ids:
        _check_filled(len(cells), len(grid.index), ids)
        cells *= len(ids.names)
        cells += ids.codes
    return cells


def _check_filled(rows: int, steps: int, ids: Ids) -> None:
    """Refuse a large panel that would be almost empty, as it is if each row has an id of its own."""
    cells = steps * len(ids.names)
    if cells > max(_ALWAYS_FILLED, _CELLS_FOR_A_ROW * rows):
        raise InputError(
            f"{rows:,} rows would spread over {len(ids.names):,} series of {steps:,} steps, over the limit of "
            f"{_CELLS_FOR_A_ROW:,} cells for each row. If {listed(ids.columns)} names rows and not series, set data.id "
            "to another column, or data.layout=wide. Otherwise sum the rows into longer steps with data.freq and "
            "data.duplicates=sum."
        )


def _starts(clock: Clock, options: ReadOptions) -> pd.DatetimeIndex:
    """Hour 24 ends at midnight, and in a longer step it belongs to the day before."""
    is_longer = clock.lead and options.freq and step_seconds(normalize(options.freq)) > clock.lead.total_seconds()
    return clock.stamps - clock.lead if is_longer else clock.stamps


def _named_rows(
    table: CellTable, clock: Clock, ids: Ids, values: Sequence[str], options: ReadOptions, facts: Facts
) -> tuple[CellTable, Clock, Ids]:
    """Return the rows of the selected series, which alone decide the grid. A value needs a series."""
    _check_names(options.select, ids.names)
    wanted = set(options.select or ids.names) - {""}
    if len(wanted) == len(ids.names):
        return table, clock, ids
    if "" in ids.names:
        nameless = table.where(ids.codes == ids.names.index(""))
        stated = ~np.isnan(read_numbers(nameless, values, options, facts)).all(1) if values else np.ones(1, bool)
        if stated.any() or not wanted:
            raise InputError(
                f"{nameless.cell(ids.columns[0], int(stated.argmax()))} names no series. "
                "Fill it in, or set data.id to another column."
            )
    kept = np.array([name in wanted for name in ids.names])
    keep = kept[ids.codes]
    codes = (kept.cumsum(dtype=np.int32) - 1)[ids.codes[keep]]
    names, parts = list(compress(ids.names, kept)), list(compress(ids.parts, kept))
    return table.where(keep), clock.where(keep), Ids(ids.columns, codes, names, parts)


def _check_names(selected: Sequence[str], names: Sequence[str]) -> None:
    known = set(names) if selected else set()
    for name in selected:
        if name not in known:
            raise InputError(f"data.select: there is no series '{name}'. {nearest(name, names)}")


def _selected(panel: Panel, selected: Sequence[str], per_id: int = 1) -> Panel:
    """Return the selected series in the order given. With several values for each id, the rows were chosen."""
    if not selected or per_id > 1 or tuple(selected) == panel.names:
        return panel
    selected = respelled(selected, panel.names)
    _check_names(selected, panel.names)
    position = {name: column for column, name in enumerate(panel.names)}
    return panel.columns([position[name] for name in dict.fromkeys(selected)])
