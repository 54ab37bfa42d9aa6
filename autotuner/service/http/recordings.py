"""The routes under /recordings: `identify` and `assess` on an uploaded file."""

import re
from collections.abc import Iterable
from dataclasses import asdict
from functools import partial
from pathlib import PurePosixPath
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request
from pydantic import BaseModel
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect
from starlette.responses import HTMLResponse, Response

from autotuner.config.units import read_units
from autotuner.errors import AutotunerError, InputError
from autotuner.runs import Outcome, Result
from autotuner.service.http.answers import Answer, Paging, TheOperations, Who, refusal, saved_as
from autotuner.service.http.downloads import REPORT_POLICY
from autotuner.service.workbench import plants, tuning
from autotuner.service.workbench.bench import Bench, TheBench
from autotuner.service.workbench.contents import Contents, contents_of
from autotuner.service.workbench.options import Options
from autotuner.service.workbench.tables import check_table
from autotuner.service.workbench.uploads import TableKind, TooLargeError, Upload
from autotuner.store import timestamp

router = APIRouter(tags=["recordings"])

_OPTIONS = {"parameters": Options.openapi_parameters()}
_FILE = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
_NAME = "The file's name, to show. It is never used as a path."
_UNITS = "For the rows of settings that name no units. The ideal form in seconds by default."
_FIT = "With false, the file is only kept."
# The readers name the option that would let them go on, where there is one.
_NAMES_AN_OPTION = re.compile(r"--(member|sheet|encoding)\b")


class Identified(Result):
    """What `identify --json` prints; for a file with many loops, what `assess --json` prints."""

    id: str
    loops: list[dict[str, Any]] | None = None


class UploadList(BaseModel):
    recordings: list[Upload]
    max_upload_bytes: int
    limit: int
    offset: int
    next_offset: int | None


def is_plant(contents: Contents, options: Options) -> bool:
    return contents.has_many_loops and not (options.loop or options.pv or options.op)


@router.post(
    "/recordings",
    status_code=201,
    response_model=Identified,
    openapi_extra=_OPTIONS | {"requestBody": {"required": True, "content": _FILE}},
)
async def upload_recording(
    request: Request,
    operations: TheOperations,
    bench: TheBench,
    who: Who,
    name: Annotated[str, Query(min_length=1, max_length=255, description=_NAME)] = "recording",
    fit: Annotated[bool, Query(description=_FIT)] = True,
) -> Answer:
    """Keep the body as a recording, and fit it. A refusal has an `id` if the file was kept."""
    options = _options(request, ("name", "fit"))
    _require_plain_body(request)
    try:
        upload = await bench.uploads.add(
            request.stream(),
            int(request.headers.get("content-length") or 0),
            operations.config.service,
            name=_printable(name),
            time=timestamp(operations.clock.utc()),
            actor=who.name,
        )
    except TooLargeError as error:
        return refusal(413, str(error), {"Connection": "close"})
    except ClientDisconnect:
        return refusal(400, "the request broke off")
    try:
        problem = (await bench.answer(contents_of, upload, options.layout())).problem
        if problem and not _NAMES_AN_OPTION.search(problem):
            raise InputError(problem)
    except InputError:
        await bench.delete(upload)
        raise
    return await _identified(bench, upload, options, 201) if fit else Answer(asdict(upload), 201)


@router.get("/recordings", response_model=UploadList)
def list_recordings(operations: TheOperations, bench: TheBench, page: Paging) -> Answer:
    """The uploaded files, newest first."""
    uploads = [asdict(upload) for upload in bench.uploads.all()[page.offset :]]
    return page.of(
        "recordings", uploads, max_upload_bytes=operations.config.service.max_upload_bytes
    )


@router.get("/recordings/{recording}", response_model=Identified, openapi_extra=_OPTIONS)
async def get_recording(recording: str, request: Request, bench: TheBench) -> Answer:
    """The document under these options. A change of the design alone needs no new fit."""
    upload = await run_in_threadpool(bench.uploads.get, recording)
    return await _identified(bench, upload, _options(request), 200)


@router.get("/recordings/{recording}/report", response_class=HTMLResponse, openapi_extra=_OPTIONS)
async def get_recording_report(
    recording: str, request: Request, operations: TheOperations, bench: TheBench
) -> Response:
    """The report under these options, as one HTML file that needs no network."""
    upload, options = await run_in_threadpool(bench.uploads.get, recording), _options(request)
    contents = await bench.answer(contents_of, upload, options.layout())
    report = plants.plant_report if is_plant(contents, options) else tuning.report_of
    page = await bench.answer(report, upload, options)
    stem, date = PurePosixPath(upload.name).stem, f"{operations.clock.utc():%Y-%m-%d}"
    name = saved_as(options.loop or stem, date, "report.html", inline=True)
    return HTMLResponse(page, headers={"Content-Security-Policy": REPORT_POLICY, **name})


@router.delete("/recordings/{recording}", response_model=Upload)
async def delete_recording(recording: str, bench: TheBench) -> Answer:
    """Delete the file, and all that was worked out from it."""
    upload = await run_in_threadpool(bench.uploads.get, recording)
    await bench.delete(upload)
    return Answer(asdict(upload))


@router.put(
    "/recordings/{recording}/tables/{kind}",
    response_model=Upload,
    openapi_extra={"requestBody": {"required": True, "content": _FILE}},
)
async def put_table(
    recording: str,
    kind: TableKind,
    request: Request,
    operations: TheOperations,
    bench: TheBench,
    name: Annotated[str, Query(min_length=1, max_length=255, description=_NAME)] = "the table",
    units: Annotated[str, Query(max_length=500, description=_UNITS)] = "",
) -> Answer:
    """Keep the body with the recording, as the table of `assess --settings` or `--tags`."""
    upload = await run_in_threadpool(bench.uploads.get, recording)
    _require_plain_body(request)
    await run_in_threadpool(read_units, units or None)  # refuses a profile's file
    try:
        await bench.uploads.add_table(
            upload,
            kind,
            request.stream(),
            operations.config.service,
            partial(bench.answer, check_table, upload, kind),
            name=_printable(name),
            units=units if units and kind == "settings" else None,
        )
    except TooLargeError as error:
        return refusal(413, str(error), {"Connection": "close"})
    except ClientDisconnect:
        return refusal(400, "the request broke off")
    return Answer(asdict(await run_in_threadpool(bench.uploads.get, recording)))


@router.delete("/recordings/{recording}/tables/{kind}", response_model=Upload)
def delete_table(recording: str, kind: TableKind, bench: TheBench) -> Answer:
    """Rank without that table from now on."""
    bench.uploads.set_table(bench.uploads.get(recording), kind, None)
    return Answer(asdict(bench.uploads.get(recording)))


def _require_plain_body(request: Request) -> None:
    if request.headers.get("content-type", "").startswith("multipart/"):
        raise InputError("send the file itself as the body, as curl's --data-binary does")


def _printable(name: str) -> str:
    return "".join(each if each.isprintable() else " " for each in name)


def _options(request: Request, others: Iterable[str] = ()) -> Options:
    return Options.of_query(
        pair for pair in request.query_params.multi_items() if pair[0] not in others
    )


async def _identified(bench: Bench, upload: Upload, options: Options, status: int) -> Answer:
    try:
        contents = await bench.answer(contents_of, upload, options.layout())
        if is_plant(contents, options):
            ranking = await bench.answer(plants.ranking_document, upload, options)
            return Answer(ranking | {"id": upload.id}, status)
        found = await bench.answer(tuning.untraced, upload, options)
    except AutotunerError as error:
        return Answer({"id": upload.id, "error": str(error), "exit_status": error.exit_status}, 422)
    document = found.to_json() | {"id": upload.id}
    if found.result.outcome is Outcome.REJECTED:
        return Answer(document | {"error": found.result.reason, "exit_status": 1}, 422)
    return Answer(document, status)
