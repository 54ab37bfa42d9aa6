"""Settings in doubt wait for a person."""

from autotuner.tuning.caller import Caller
from tests.support.tuning import open_oven, oven

ALL_BUT_OFF = {"controller": {"kp": 0.03, "ti": 100}}


async def test_a_many_fold_change_is_not_written_unattended_but_can_be_approved(tmp_path):
    async with open_oven(tmp_path, oven(simulate=ALL_BUT_OFF)) as plant:
        run = await plant.tune(apply=True, unattended=True)
        assert (run.state, run.cause) == ("open", "not_written")
        assert run.common_sense.doubts[0] in run.reason
        plant.assert_as_found()
        assert (await plant.tuner.apply(run.id, Caller())).outcome == "applied"


async def test_someone_who_asked_for_the_write_is_warned_before_it(tmp_path, caplog):
    async with open_oven(tmp_path, oven(simulate=ALL_BUT_OFF)) as plant:
        with caplog.at_level("INFO", "autotuner"):
            run = await plant.tune(apply=True)
    said = [record.getMessage() for record in caplog.records]
    warned = next(k for k, line in enumerate(said) if run.common_sense.doubts[0] in line)
    assert any("settings written" in line for line in said[warned:])
    assert run.outcome == "applied"
