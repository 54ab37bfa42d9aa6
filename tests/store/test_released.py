"""Every released store opens whole. Never rewrite one of them to make this pass."""

import json
import shutil

import pytest

from autotuner.report import render_report
from autotuner.runs import State
from autotuner.store import Store
from autotuner.store.database import MIGRATIONS
from autotuner.tuning.caller import Caller
from tests.store.released.record import FOLDER, contents
from tests.support.tuning import open_oven

FORMATS = sorted(path.name for path in FOLDER.glob("[0-9]*"))


@pytest.fixture(params=FORMATS)
def released(request, tmp_path):
    return shutil.copytree(FOLDER / request.param, tmp_path / "data")


def assert_holds(found, expected, path=""):
    """A later release may add keys, but not drop or change any."""
    if isinstance(expected, dict):
        for key in expected:
            assert_holds(found[key], expected[key], f"{path}/{key}")
    elif isinstance(expected, list):
        for pair in zip(found, expected, strict=True):
            assert_holds(*pair, path)
    else:
        assert found == expected, path


def test_the_newest_format_has_a_store():
    assert FORMATS[-1] == max(path.name[:4] for path in MIGRATIONS.glob("versions/[0-9]*.py"))


def test_everything_reads_as_it_was_written(released):
    expected = json.loads((released / "contents.json").read_text(encoding="utf-8"))
    assert all(expected.values())
    with Store(released) as store:
        assert_holds(contents(store), expected)
        for run in store.runs.find():
            assert run.id in render_report(run.document, store.runs.traces(run.id))


async def test_its_journal_is_recovered_and_its_proposal_applied(released):
    async with open_oven(released) as plant:
        assert await plant.tuner.recover() == {"oven": None}
        (proposal,) = plant.tuner.store.runs.find("oven", states=[State.OPEN])
        assert (await plant.tuner.apply(proposal.id, Caller())).outcome == "applied"
