"""A service's private temporary folder, and the removal of those that killed services left."""

import os
import shutil
import sys
import weakref
from contextlib import suppress
from pathlib import Path
from tempfile import gettempdir, mkdtemp

from filelock import BaseFileLock, FileLock

_PREFIX = "autotuner-workbench-"
_LOCK = "lock"
_CLAIMED = "claimed"  # made once the lock is held, so that a new folder is not taken for a dead one


def new_scratch(owner: object) -> Path:
    """It is locked for as long as `owner` lives, and then removed."""
    folder = Path(mkdtemp(prefix=_PREFIX))
    lock = FileLock(folder / _LOCK, thread_local=False)
    lock.acquire()
    (folder / _CLAIMED).touch()
    weakref.finalize(owner, _remove, folder, lock)
    return folder


def remove_abandoned_scratch() -> None:
    for folder in Path(gettempdir()).glob(f"{_PREFIX}*"):
        with suppress(OSError):  # a lock that is held raises one too
            if _is_this_users(folder) and (folder / _CLAIMED).exists():
                lock = FileLock(folder / _LOCK)
                lock.acquire(blocking=False)
                _remove(folder, lock)


def _is_this_users(folder: Path) -> bool:
    """On Windows each user has a temporary folder of their own."""
    return sys.platform == "win32" or folder.lstat().st_uid == os.getuid()


def _remove(folder: Path, lock: BaseFileLock) -> None:
    lock.release()  # Windows keeps a file that is open
    shutil.rmtree(folder, ignore_errors=True)
