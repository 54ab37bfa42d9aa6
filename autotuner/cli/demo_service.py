"""`autotuner demo --serve`: the simulated plant, its operator and the service in one process."""

import asyncio
import itertools
import tomllib
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from autotuner.cli.demo_memory import remember, start_as_it_was
from autotuner.cli.examples import example_path
from autotuner.cli.output import tell
from autotuner.cli.serving import run_until_signal, serve_until
from autotuner.config import load_config
from autotuner.errors import InputError
from autotuner.links.served_plc import build_server
from autotuner.runs import UNDER_WAY
from autotuner.service.http.server import Listener, listening
from autotuner.service.operations import Operations
from autotuner.store import in_store
from autotuner.store.tokens import Role
from autotuner.tuning.context import Stop
from simulators import PlcServer

_TOKEN = "demo"
_MOVED = {"FIC101": 8.0, "LIC102": 3.0, "TIC103": 3.0, "PIC104": 0.3}
_FIRST_MOVE, _BETWEEN_MOVES = 15.0, 75.0
_BETWEEN_SAVES = 1.0


def serve_demo(port: int, data: Path | None) -> None:
    """Without `data` nothing is kept."""
    with ExitStack() as stack:
        listener = stack.enter_context(listening("127.0.0.1", port))
        folder = data or Path(stack.enter_context(TemporaryDirectory(prefix="autotuner-demo-")))
        run_until_signal(lambda stop: _serve(stop, folder, listener), json_logs=False)


async def _serve(stop: Stop, data: Path, listener: Listener) -> None:
    simulation = load_config(example_path("plant-plc.toml"))
    config = tomllib.loads(example_path("plant.toml").read_text(encoding="utf-8"))
    server = build_server(simulation)
    await start_as_it_was(server, data)
    async with server:
        tell(f"A simulated PLC is running at {server.url}. Ctrl-C stops it and the service.")
        config["servers"]["plant"]["url"] = server.url
        serving: list[Operations] = []  # empty until it serves: the folder may be another service's

        def once_serving(operations: Operations) -> str:
            serving.append(operations)
            return _fresh_token(operations)

        upkeep = [_operate(server, serving), _keep_remembering(server, data, serving)]
        tasks = [asyncio.create_task(work) for work in upkeep]
        try:
            await serve_until(stop, config, data, listener, once_serving)
        finally:
            for task in tasks:
                task.cancel()
            if serving:
                remember(server, data)


async def _keep_remembering(server: PlcServer, data: Path, serving: list[Operations]) -> None:
    while True:
        await asyncio.sleep(_BETWEEN_SAVES)
        if serving:
            remember(server, data)


def _fresh_token(operations: Operations) -> str:
    with suppress(InputError):
        operations.store.tokens.revoke(_TOKEN, operations.clock.utc())
    return operations.store.tokens.add(_TOKEN, Role.ENGINEER, operations.clock.utc())


async def _operate(server: PlcServer, serving: list[Operations]) -> None:
    """Move set points up and back, leaving alone any loop that is in a run."""
    usual = {name: loop.block.sp for name, loop in server.loops.items()}
    await asyncio.sleep(_FIRST_MOVE)
    for raised in itertools.cycle((True, False)):
        going = await in_store(serving[0].store.overview.heads, UNDER_WAY) if serving else []
        for name in _MOVED.keys() - {head.loop for head in going}:
            server.loops[name].operate(sp=usual[name] + _MOVED[name] * raised)
        await asyncio.sleep(_BETWEEN_MOVES)
