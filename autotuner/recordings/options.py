"""What a person can say about a recording, and the limits on its size."""

from dataclasses import dataclass

from autotuner.errors import InputError

MAX_TEXT_BYTES = 500_000_000
MAX_ROWS = 5_000_000
MAX_COLUMNS = 2_000
MAX_TAGS = 20_000
MAX_UNPACKED_BYTES = 400_000_000
MAX_WORKBOOK_CELLS = 20_000_000
MAX_PARQUET_CELLS = 200_000_000

TIME_UNITS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}

_CHOICES = {
    "time_unit": tuple(TIME_UNITS),
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": ("point", "comma"),
    "op_between": ("hold", "line"),
}
_LARGEST_OUTPUT = 1e30  # as for a cell of the file; more overflows in the fit


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each is needed only where the file leaves it open. Columns are names or 1-based numbers."""

    time: str | int | None = None
    op: str | int | None = None
    pv: str | int | None = None
    sp: str | int | None = None
    load: str | int | None = None
    dt: float | None = None
    time_unit: str | None = None
    initial_op: float | None = None
    start: str | float | None = None
    end: str | float | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    member: str | None = None
    tag_column: str | int | None = None
    value_column: str | int | None = None
    op_between: str | None = None
    clock_change: bool = True

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                option = name.replace("_", "-")
                raise InputError(
                    f"--{option} is {getattr(self, name)!r}: use one of {', '.join(choices)}"
                )
        if self.dt is not None and not 1e-9 <= self.dt <= 1e9:
            raise InputError(f"--dt is {self.dt}: give the time between rows, above zero")
        if self.dt is not None and self.time is not None:
            raise InputError("--time and --dt both say when the rows were taken: give only one")
        if self.initial_op is not None and not abs(self.initial_op) < _LARGEST_OUTPUT:
            raise InputError("--initial-op must be a finite number, in the output's units")
