"""The tables of today's settings and of tags that a ranking may use. Run in a worker."""

from autotuner.assess.request import Defaults
from autotuner.assess.tables import SettingsRow, read_settings_table, read_tag_table
from autotuner.design import Specification
from autotuner.errors import InputError
from autotuner.service.workbench.source import Source
from autotuner.service.workbench.uploads import Table, TableKind

_READERS = {"settings": read_settings_table, "tags": read_tag_table}


def check_table(source: Source, kind: TableKind, table: Table) -> None:
    """Raises InputError if no ranking could use it."""
    file = source.file_of(table)
    try:
        _READERS[kind](file)
    except InputError as error:
        message = str(error).replace(str(file), file.name)
        raise InputError(message.replace(file.name, table.name)) from None


def options_by_loop(source: Source) -> tuple[dict[str, dict[str, str]], list[str]]:
    """Each usable row of settings as its loop's options, and why the other rows are left out.

    The keys are the loops' names, without regard to case.
    """
    if (table := source.tables.get("settings")) is None:
        return {}, []
    usable, problems = {}, []
    for name, row in read_settings_table(source.file_of(table)).items():
        try:
            if row.problem:
                raise InputError(row.problem)
            Defaults(Specification(), table.units).request(row)
            usable[name] = _as_options(row, table.units)
        except InputError as error:
            problems.append(f"{row.loop}: its row in {table.name} was left out: {error}")
    return usable, problems


def _as_options(row: SettingsRow, units: str | None) -> dict[str, str]:
    lists = {"current": row.current, "pv_range": row.range_of("pv"), "op_range": row.range_of("op")}
    for name in row.numbers.keys() & {"cycle_time", "max_upset", "max_deviation"}:
        lists[name] = (row.numbers[name],)
    options = {
        name: ",".join(f"{value:.12g}" for value in values)
        for name, values in sorted(lists.items())
        if values
    }
    return options | {"units": row.units or units or ""}
