"""The workbench: the uploaded files, a file's ranked loops, and one loop from plot to settings."""

import hashlib
import math
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass, field
from typing import Annotated

from fastapi import APIRouter, Header, Request
from starlette.concurrency import run_in_threadpool
from starlette.responses import Response

from autotuner.errors import AutotunerError, InputError
from autotuner.service.http.answers import TheOperations
from autotuner.service.http.recordings import is_plant
from autotuner.service.pages import bench_words
from autotuner.service.pages.bench_plot import MARGIN, BenchPlot, Span, columns_plot, record_plot
from autotuner.service.pages.bench_ranking import Ranking, bench_ranking
from autotuner.service.pages.bench_study import BenchStudy, bench_study
from autotuner.service.pages.rendering import PageNumber, Sheet, TheFrame, link
from autotuner.service.workbench.bench import Bench, NotYetError, TheBench
from autotuner.service.workbench.contents import Contents, Picture, contents_of, picture_of
from autotuner.service.workbench.options import LAYOUT_NAMES, Options
from autotuner.service.workbench.tuning import reading_of
from autotuner.service.workbench.uploads import Upload, largest_table, size_text

router = APIRouter()

_PAGE_OWN = ("objective", "zoom")  # parameters that are not options of `identify`
_PATIENCE = 1.0  # seconds for each stage; then the page shows what there is, and asks again
_LEVEL_NEEDS = "averaging level needs max_upset, in output units, and max_deviation, in PV units"


@dataclass
class _Reached:
    """As far as the work has come. `waiting` names the stage that is still going on."""

    contents: Contents = field(default_factory=Contents)
    ranking: Ranking | None = None
    picture: Picture | None = None
    tuned: BenchStudy | None = None
    problem: str | None = None
    design_problem: str | None = None
    waiting: str = "reading"
    is_plant: bool = False


@router.get("/workbench")
def uploads_page(
    frame: TheFrame, operations: TheOperations, bench: TheBench, page: PageNumber = 1
) -> Response:
    sheet = Sheet.of(page, bench.uploads.all()[Sheet.query(page)["offset"] :])
    limit = operations.config.service.max_upload_bytes
    if frame.shown["may_act"]:
        bench.warm_up()
    return frame.render("uploads.html", sheet=sheet, limit=limit, size_text=size_text)


@router.get("/workbench/{recording}")
async def workbench_page(
    recording: str,
    request: Request,
    frame: TheFrame,
    operations: TheOperations,
    bench: TheBench,
    x_shown: Annotated[str | None, Header()] = None,
) -> Response:
    """A finished page is answered with 204, for as long as nothing on it would change."""
    upload = await run_in_threadpool(bench.uploads.get, recording)
    asked = dict(request.query_params)
    edition = hashlib.sha256(repr((asked, upload.tables, frame.shown)).encode()).hexdigest()
    if edition == x_shown:
        return Response(status_code=204)
    given = {key: value for key, value in asked.items() if key not in _PAGE_OWN}
    reached, zoom = _Reached(), _zoom(asked.get("zoom", ""))
    objective = asked.get("objective", "")
    try:
        options = Options.of_query(given.items())
        if objective == "level" and options.max_upset is None:
            raise InputError(_LEVEL_NEEDS)
    except InputError as error:
        options, reached.design_problem = None, str(error)
    try:
        patience = _PATIENCE if x_shown else 0.2 * _PATIENCE
        try:
            usable = options or Options.of_query(given.items(), designs=False)
        except InputError:
            reached.contents = await bench.answer(
                contents_of, upload, Options().layout(), patience=patience
            )
            raise
        await _advance(reached, bench, upload, usable, zoom, patience)
        reached.waiting = ""
    except NotYetError:
        edition = ""
    except BrokenExecutor:
        reached.problem = "the work ended abruptly, perhaps for want of memory: use a smaller file"
        reached.waiting = ""
    except AutotunerError as error:
        reached.problem, reached.waiting = str(error), ""
    if objective not in bench_words.OBJECTIVES:
        objective = bench_words.objective_of(options or Options())
    if reached.design_problem == reached.problem:
        reached.design_problem = None

    def render() -> Response:
        refusal = reached.problem or (reached.tuned and reached.tuned.result.reason) or ""
        layout = {key: value for key, value in given.items() if key in (*LAYOUT_NAMES, "units")}
        return frame.render(
            "bench_plant.html" if reached.is_plant else "bench.html",
            upload=upload,
            reached=reached,
            plot=_plot(reached, zoom),
            margin=MARGIN,
            progress=bench.source(upload).progress() if reached.waiting else "",
            asked=asked,
            objective=objective,
            refusal=refusal.removeprefix(f"{upload.name}: "),
            blamed=bench_words.fields_in(f"{refusal} {reached.design_problem}"),
            layout=layout,
            report=link(f"/api/v1/recordings/{upload.id}/report", **given),
            words=bench_words,
            size_text=size_text,
            table_limit=largest_table(operations.config.service),
            edition=edition,
            period=0.2 if reached.waiting else 3,
        )

    return await run_in_threadpool(render)


async def _advance(
    reached: _Reached,
    bench: Bench,
    upload: Upload,
    options: Options,
    zoom: Span | None,
    patience: float,
) -> None:
    reached.contents = await bench.answer(contents_of, upload, options.layout(), patience=patience)
    if reached.contents.problem:
        raise InputError(reached.contents.problem)
    plain = options.without_design()
    if is_plant(reached.contents, options):
        reached.is_plant, reached.waiting = True, "ranking"
        reached.ranking = await bench.answer(bench_ranking, upload, plain, patience=patience)
        return
    signals = plain.model_copy(update={"start": None, "end": None})
    reading = await bench.answer(reading_of, upload, signals, patience=patience)
    reached.picture = await bench.answer(picture_of, upload, reading, zoom, patience=patience)
    if reached.picture.problem:
        raise InputError(reached.picture.problem)
    # The plain design comes first, so that the fit stays on the page whatever becomes of another.
    reached.waiting = "fitting"
    reached.tuned = await bench.answer(bench_study, upload, plain, patience=patience)
    if dict(options) != dict(plain):
        reached.waiting = "designing"
        try:
            reached.tuned = await bench.answer(bench_study, upload, options, patience=5 * patience)
        except InputError as error:
            reached.design_problem = str(error)


def _plot(reached: _Reached, zoom: Span | None) -> BenchPlot | None:
    if reached.picture and reached.picture.curves:
        return record_plot(reached.picture, reached.tuned.models if reached.tuned else [], zoom)
    is_stuck = reached.problem and reached.contents.preview and not reached.is_plant
    return columns_plot(reached.contents) if is_stuck else None


def _zoom(text: str) -> Span | None:
    try:
        first, last = map(float, text.split(","))
    except ValueError:
        return None
    return (first, last) if 0 < last - first < math.inf else None
