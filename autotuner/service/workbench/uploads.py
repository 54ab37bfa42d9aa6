"""Uploaded files, a folder each. A file's own name is only ever text in its description."""

import asyncio
import gzip
import json
import re
import secrets
import shutil
import zipfile
import zlib
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal, get_args

from autotuner.config.service import ServiceConfig
from autotuner.errors import InputError, StoreError
from autotuner.service.operations import NotFoundError

TableKind = Literal["settings", "tags"]

STORED_NAME = "recording"
_LARGEST_TABLE = 5_000_000  # bytes; a workbook of 5,000 loops unpacks to about 2 MB
_DESCRIPTION = "about.json"
_ID = re.compile(r"[0-9a-f]{16}")
_LEFT_OVER_AFTER = 86400.0  # seconds; no upload is still arriving after that
_BLOCK = 1 << 20
_LONGEST_SILENCE = 30.0  # seconds; after that the sender is taken to have gone


class TooLargeError(InputError):
    """A file is past a limit on size."""


@dataclass(frozen=True)
class Table:
    """Kept with a recording. `id` is new for each, and `units` are for the rows that name none."""

    id: str
    name: str
    bytes: int
    units: str | None = None


@dataclass(frozen=True)
class Upload:
    id: str
    name: str
    bytes: int
    uploaded: str
    uploaded_by: str
    tables: dict[TableKind, Table] = field(default_factory=dict)


def size_text(size: float) -> str:
    for unit, factor in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if size >= 0.9995 * factor:
            return f"{size / factor:.3g} {unit}"
    return f"{size:.0f} bytes"


def largest_table(limits: ServiceConfig) -> int:
    return min(limits.max_upload_bytes, _LARGEST_TABLE)


class Uploads:
    def __init__(self, data: Path) -> None:
        self._folder = data / "recordings"

    def all(self) -> list[Upload]:
        """Newest first."""
        found = []
        for folder in self._folders():
            with suppress(NotFoundError):
                found.append(self.get(folder.name))
        return sorted(found, key=lambda upload: upload.uploaded, reverse=True)

    def get(self, id: str) -> Upload:
        with suppress(OSError, ValueError, TypeError):
            if _ID.fullmatch(id):
                described = json.loads((self._folder / id / _DESCRIPTION).read_bytes())
                return Upload(**described | {"id": id, "tables": self._tables(id)})
        raise NotFoundError(f"there is no recording {id[:60]!r}: GET /api/v1/recordings lists them")

    def file(self, upload: Upload) -> Path:
        return self._folder / upload.id / STORED_NAME

    def delete(self, upload: Upload) -> None:
        folder = self._folder / upload.id
        (folder / _DESCRIPTION).unlink(missing_ok=True)
        shutil.rmtree(folder, ignore_errors=True)  # Windows keeps a file that is being read

    async def add(
        self,
        body: AsyncIterator[bytes],
        stated_size: int,
        limits: ServiceConfig,
        *,
        name: str,
        time: str,
        actor: str,
    ) -> Upload:
        """The bytes are counted as they come, since a sender may state no size."""
        await asyncio.to_thread(self._sweep)
        await asyncio.to_thread(self._require_room, stated_size, limits)
        folder = self._folder / secrets.token_hex(8)
        try:
            await asyncio.to_thread(folder.mkdir, parents=True)
            most = limits.max_upload_bytes
            size = await _receive(body, folder / STORED_NAME, most, _too_large("has", most))
            upload = Upload(folder.name, name, size, time, actor)
            await asyncio.to_thread(self._keep, upload, limits)
        except BaseException as error:
            await asyncio.to_thread(shutil.rmtree, folder, ignore_errors=True)
            if isinstance(error, OSError):
                raise _not_kept(error) from None
            raise
        return upload

    async def add_table(
        self,
        upload: Upload,
        kind: TableKind,
        body: AsyncIterator[bytes],
        limits: ServiceConfig,
        check: Callable[[Table], Awaitable[None]],
        *,
        name: str,
        units: str | None,
    ) -> None:
        """It takes the place of any earlier one, once `check` has passed it."""
        file = self._folder / upload.id / f"{kind}-{secrets.token_hex(8)}"
        most = largest_table(limits)
        too_large = TooLargeError(
            f"a table may have {size_text(most)} at most: give it one row for each loop"
        )
        try:
            size = await _receive(body, file, most, too_large)
            if await asyncio.to_thread(_unpacks_past, file, most):
                raise too_large
            await asyncio.to_thread(self._require_room, size, limits)
            await check(table := Table(file.name, name, size, units))
            await asyncio.to_thread(self.set_table, upload, kind, table)
        except BaseException as error:
            with suppress(OSError):
                await asyncio.to_thread(file.unlink)
            if isinstance(error, OSError):
                raise _not_kept(error) from None
            raise

    def set_table(self, upload: Upload, kind: TableKind, table: Table | None) -> None:
        folder, earlier = self._folder / upload.id, self._tables(upload.id).get(kind)
        if table is None:
            (folder / f"{kind}.json").unlink(missing_ok=True)
        else:
            (draft := folder / f"{table.id}.json").write_text(json.dumps(asdict(table)), "ascii")
            draft.replace(folder / f"{kind}.json")
        if earlier:
            with suppress(OSError):  # Windows keeps a file that is being read
                (folder / earlier.id).unlink()

    def _tables(self, id: str) -> dict[TableKind, Table]:
        found = {}
        for kind in get_args(TableKind):
            with suppress(FileNotFoundError):
                found[kind] = Table(**json.loads((self._folder / id / f"{kind}.json").read_bytes()))
        return found

    def _keep(self, upload: Upload, limits: ServiceConfig) -> None:
        if not upload.bytes:
            raise InputError("the file is empty: send the recording itself as the request's body")
        if _unpacks_past(self.file(upload), limits.max_upload_bytes):
            raise _too_large("unpacks to", limits.max_upload_bytes)
        self._require_room(upload.bytes, limits)
        (self._folder / upload.id / _DESCRIPTION).write_text(json.dumps(asdict(upload)), "ascii")

    def _require_room(self, size: int, limits: ServiceConfig) -> None:
        if size > limits.max_upload_bytes:
            raise _too_large("has", limits.max_upload_bytes)
        kept = sum(
            each.bytes + sum(table.bytes for table in each.tables.values()) for each in self.all()
        )
        if size + kept > limits.max_kept_upload_bytes:
            raise TooLargeError(
                f"the recordings together may have {size_text(limits.max_kept_upload_bytes)}: "
                "delete some, or raise service.max_kept_upload_bytes"
            )

    def _sweep(self) -> None:
        """Remove what a killed service had half received."""
        long_ago = datetime.now(UTC).timestamp() - _LEFT_OVER_AFTER
        for folder in self._folders():
            with suppress(OSError):
                if not (folder / _DESCRIPTION).exists() and folder.stat().st_mtime < long_ago:
                    shutil.rmtree(folder)

    def _folders(self) -> list[Path]:
        return [folder for folder in self._folder.glob("*") if _ID.fullmatch(folder.name)]


def _not_kept(error: OSError) -> StoreError:
    return StoreError(f"the file cannot be kept: {error.strerror}. Check the data folder's disk")


def _too_large(verb: str, limit: int) -> TooLargeError:
    return TooLargeError(
        f"the file {verb} more than the limit of {size_text(limit)}: export fewer tags or a "
        "shorter time, or raise service.max_upload_bytes"
    )


async def _receive(
    body: AsyncIterator[bytes], target: Path, limit: int, too_large: TooLargeError
) -> int:
    size = 0
    with await asyncio.to_thread(target.open, "wb") as file:
        try:
            while block := await asyncio.wait_for(anext(body, b""), _LONGEST_SILENCE):
                if (size := size + len(block)) > limit:
                    raise too_large
                await asyncio.to_thread(file.write, block)
        except TimeoutError:
            raise InputError("the file stopped arriving: send it again") from None
    return size


def _unpacks_past(path: Path, limit: int) -> bool:
    """A damaged archive passes, and its reader then says what is wrong with it."""
    damage = zipfile.BadZipFile, NotImplementedError, ValueError, OSError
    with suppress(*damage), zipfile.ZipFile(path) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > limit:
            return True
    size = 0
    with suppress(gzip.BadGzipFile, zlib.error, EOFError), gzip.open(path) as packed:
        while size <= limit and (block := packed.read(_BLOCK)):
            size += len(block)
    return size > limit
