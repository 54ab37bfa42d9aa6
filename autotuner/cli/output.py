"""Results go to stdout; progress, warnings and errors go to stderr."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from autotuner.errors import InputError

if TYPE_CHECKING:
    from rich.console import Console

Rows = list[list[str]]


def console(*, stderr: bool = False) -> Console:
    """A console that prints users' text as it is, brackets included."""
    from rich.console import Console

    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def tell(message: str) -> None:
    print(message, file=sys.stderr)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        tell(f"Warning: {warning}")


def print_json(document: Any) -> None:
    # Reading the text back turns every infinity and NaN into null.
    plain = json.loads(json.dumps(document), parse_constant=lambda _: None)
    print(json.dumps(plain, indent=2))


def number(value: float | None, digits: int = 4) -> str:
    return "-" if value is None or not math.isfinite(value) else f"{value:.{digits}g}"


def print_table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    from rich.box import SIMPLE_HEAD
    from rich.table import Table

    table = Table(box=SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for header in headers:
        # A run's id is there to be copied.
        table.add_column(header, overflow="fold", no_wrap=header.startswith("Run"))
    for row in rows:
        table.add_row(*row)
    console().print(table)


def save_text(path: Path, text: str) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8", newline="")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose another path") from error
    tell(f"Saved {path}")


def aligned(rows: Rows) -> str:
    """Plain columns. A row's last cell may run on, so it does not widen its column."""
    widths: dict[int, int] = {}
    for row in rows:
        for column, cell in enumerate(row[:-1]):
            widths[column] = max(widths.get(column, 0), len(cell))
    lines = ("  ".join(c.ljust(widths.get(i, 0)) for i, c in enumerate(row)) for row in rows)
    return "\n".join(line.rstrip() for line in lines)


def quantity(value: float | None, unit: str = "") -> str:
    """Four digits, without an exponent for times of up to years."""
    if value is not None and 9999 < abs(value) < 1e9:
        return f"{value:.0f}{unit}"
    text = number(value)
    return text if text == "-" else text + unit
