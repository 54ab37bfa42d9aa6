"""`autotuner identify`: a model and settings from a recording."""

from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from autotuner.cli.design_options import DesignOptions, with_design_options
from autotuner.cli.options import Json, Report
from autotuner.cli.output import aligned, print_json, quantity, save_text, tell, warn
from autotuner.cli.unit_options import UnitOptions
from autotuner.errors import InputError

if TYPE_CHECKING:
    from autotuner.runs import Result


def _option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, show_default=False)


@with_design_options
def identify(
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="Text, Excel, MATLAB or Parquet; also .gz or .zip."),
    ],
    *,
    time: Annotated[str | None, _option("COLUMN", "The time: a name or 1-based number.")] = None,
    op: Annotated[str | None, _option("COLUMN", "The controller's output.", "--op")] = None,
    pv: Annotated[str | None, _option("COLUMN", "The measured value.", "--pv")] = None,
    sp: Annotated[str | None, _option("COLUMN", "The set point.", "--sp")] = None,
    load: Annotated[str | None, _option("COLUMN", "A measured load, for feedforward.")] = None,
    dt: Annotated[
        float | None, _option("SECONDS", "Time between rows, for a file without.")
    ] = None,
    time_unit: Annotated[str | None, _option("ms|s|min|h|d", "The unit of the time.")] = None,
    initial_op: Annotated[float | None, _option("X", "The output before the first row.")] = None,
    start: Annotated[
        str | None, _option("TIME", "Seconds, '20 min', 08:30 or a date and time.", "--from")
    ] = None,
    end: Annotated[str | None, _option("TIME", "The end of the stretch to use.", "--to")] = None,
    kind: Annotated[
        str | None, _option("folpd|integrating|unstable", "Else the data decide.")
    ] = None,
    pulse_period: Annotated[
        float | None, _option("SECONDS", "The period of an output that is sent as on-off pulses.")
    ] = None,
    options: DesignOptions,
    units: UnitOptions,
    date_order: Annotated[str | None, _option("dmy|mdy|ymd", "For dates like 01/02/24.")] = None,
    decimal: Annotated[str | None, _option("point|comma", "For numbers like 1,234.")] = None,
    encoding: Annotated[str | None, _option("NAME", "A code page, such as cp1251.")] = None,
    sheet: Annotated[str | None, _option("NAME", "A workbook's sheet, or its number.")] = None,
    member: Annotated[str | None, _option("NAME", "One of several files in a zip.")] = None,
    tag_column: Annotated[str | None, _option("COLUMN", "With a row a tag: the names.")] = None,
    value_column: Annotated[str | None, _option("COLUMN", "With a row a tag: the values.")] = None,
    op_between: Annotated[
        str | None, _option("hold|line", "The output between stored values; else the PV decides.")
    ] = None,
    no_clock_change: Annotated[
        bool, typer.Option("--no-clock-change", help="Never take a jump for summer time.")
    ] = False,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Fit a model to a recording, and design settings for it.

    Columns are found unaided where the file allows. The cycle time is the recording's sample
    time unless it is given.
    """
    from autotuner.cli.summary import print_summary
    from autotuner.model import ModelKind
    from autotuner.tuning.offline import identify_recording

    if report is not None and report.resolve() == file.resolve():
        raise InputError(f"--report would overwrite the recording {file}: choose another name")
    found = identify_recording(
        file,
        options.specification(),
        cycle_time=options.cycle_time,
        kind=cast(ModelKind | None, kind and kind.lower()),
        keep_refused=True,
        units=units.read(options.filter_ratio),
        pulse_period=pulse_period,
        time=time,
        op=op,
        pv=pv,
        sp=sp,
        load=load,
        dt=dt,
        time_unit=time_unit,
        initial_op=initial_op,
        start=start,
        end=end,
        date_order=date_order,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        member=member,
        tag_column=tag_column,
        value_column=value_column,
        op_between=op_between,
        clock_change=not no_clock_change,
    )
    result, refusal = found.result, found.refusal
    if report is not None:
        from autotuner.report import render_report

        made = {"started": datetime.now(UTC).isoformat()}
        save_text(report, render_report(found.document | made, found.traces))
    if as_json:
        failure = {"error": str(refusal), "exit_status": refusal.exit_status} if refusal else {}
        print_json(found.document | failure)
        warn(result.warnings)
    else:
        _print_columns(result)
        if result.identification is None:
            warn(result.warnings)
        else:
            print_summary(result.model_copy(update={"source": None, "outcome": None}))
            _print_feedforward(result)
    if refusal is not None:
        tell(f"Error: {refusal}")
        raise typer.Exit(refusal.exit_status)


def _print_columns(result: "Result") -> None:
    """The file and the columns taken, so that a wrong choice is seen at once."""
    recording = result.recording
    assert recording is not None
    columns = ([f"  {role}", where] for role, where in recording.columns.items() if where)
    size = f"{recording.samples} samples over {recording.duration:.6g} s"
    print(aligned([["Recording", f"{result.source}, {size}"], *columns]), end="\n\n")


def _print_feedforward(result: "Result") -> None:
    from autotuner.cli.summary import model_text

    if result.load_model is None:
        return
    rows = [["Load model", model_text(result.load_model)]]
    if advice := result.feedforward:
        rows += [
            ["Feedforward", "from the load's change, added to the controller's output"],
            ["  Gain", quantity(advice.gain, " output units per load unit")],
            ["  Lead", quantity(advice.lead, " s")],
            ["  Lag", quantity(advice.lag, " s")],
            ["  Delay", quantity(advice.delay, " s")],
            ["  Removes", f"about {max(advice.removes, 0):.0%} of the error after a load step"],
        ]
    print(f"\n{aligned(rows)}")
