"""The real service core in virtual time, from Monday 00:00 UTC."""

import math
from collections import Counter
from datetime import datetime, timedelta
from functools import wraps

from autotuner.runs import State
from autotuner.service.core import open_service
from autotuner.store import Store
from tests.support.service import oven
from tests.support.virtual_time import MONDAY, NO_POOL, SharedClock, run_in_virtual_time

MINUTE, HOUR = 60, 3600
PERMISSIVE = "nsu=urn:loop-autotuner:simulator;s=oven.Permissive"


def in_virtual_time(test):
    return wraps(test)(lambda tmp_path: run_in_virtual_time(test(tmp_path)))


def scheduled(cron, **schedule):
    return oven(watch={"enabled": False}, schedule={"cron": cron, **schedule})


def surveyed(cron, group=None, **schedule):
    """A loop whose runs end after a survey of 400 s, and so need no fit."""
    loop = scheduled(cron, **schedule) | {"sample_time": 10, "test": {"kind": "setpoint"}}
    del loop["simulate"]["controller"]
    return loop | {"group": group}


def service(data, clock, settings=None, **loops):
    config = {"loops": loops, "service": settings or {}}
    return open_service(config, data, clock=clock, pool=NO_POOL, pace=60)


def times(data, key="started"):
    """Minutes since Monday began."""
    with Store(data) as store:
        stamps = [datetime.fromisoformat(run.document[key]) for run in store.runs.find()[::-1]]
    return [round((stamp - MONDAY) / timedelta(minutes=1) - 0.1) for stamp in stamps]


def note(running):
    return running.operations.loop("oven")["schedule"]["note"]


@in_virtual_time
async def test_each_slot_runs_once_in_its_time_zone(tmp_path):
    clock = SharedClock()
    async with service(tmp_path, clock, oven=surveyed("0 10,11 * * *", timezone="Asia/Tokyo")):
        await clock.sleep(3 * HOUR)
    assert times(tmp_path) == [60, 120]


@in_virtual_time
async def test_neither_a_clock_put_back_nor_a_restart_repeats_a_slot(tmp_path):
    clock, loop = SharedClock(), surveyed("30 0 * * *")
    async with service(tmp_path, clock, oven=loop):
        await clock.sleep(45 * MINUTE)
        clock.start -= timedelta(minutes=30)
        await clock.sleep(30 * MINUTE)
    clock.start -= timedelta(minutes=30)
    async with service(tmp_path, clock, oven=loop):
        await clock.sleep(HOUR)
    assert times(tmp_path) == [30]


@in_virtual_time
async def test_missed_slots_come_to_one_run_and_only_if_not_too_late(tmp_path):
    clock, loop = SharedClock(), surveyed("10,20,30 0 * * *")
    for downtime in (35 * MINUTE, 26 * HOUR, 0):
        async with service(tmp_path, clock, oven=loop) as running:
            await clock.sleep(5 * MINUTE)
            last_note = note(running)
        await clock.sleep(downtime)
    assert times(tmp_path) == [40]
    assert last_note.startswith("missed 2027-03-02T00:10")


@in_virtual_time
async def test_a_new_cron_line_does_not_catch_up(tmp_path):
    clock = SharedClock()
    for cron in ("0 12 * * *", "10 0 * * *"):
        async with service(tmp_path, clock, oven=surveyed(cron)):
            await clock.sleep(20 * MINUTE)
    assert times(tmp_path) == []


@in_virtual_time
async def test_a_run_starts_only_where_it_can_also_end_inside_the_window(tmp_path):
    clock = SharedClock()
    async with service(tmp_path, clock, oven=surveyed("*/15 * * * *", windows=["01:00-02:00"])):
        await clock.sleep(3 * HOUR)
    assert times(tmp_path) == [60, 75, 90]  # one at 105 might take 17 minutes


@in_virtual_time
async def test_a_group_takes_turns_and_other_loops_do_not_wait(tmp_path):
    clock = SharedClock()
    loops = {name: surveyed("5 0 * * *", group="feed") for name in "abc"}
    async with service(tmp_path, clock, d=surveyed("5 0 * * *"), **loops) as running:
        await clock.sleep(HOUR)
        runs = [run.document for run in running.operations.store.runs.find()[::-1]]
    first, second, third = (run for run in runs if run["loop"] != "d")
    assert first["finished"] <= second["started"] <= second["finished"] <= third["started"]
    assert times(tmp_path)[:2] == [5, 5]


@in_virtual_time
async def test_the_permissive_delays_a_test_and_its_loss_hands_the_loop_back(tmp_path):
    clock = SharedClock()
    loop = scheduled("*/5 * * * *", permissive=PERMISSIVE, min_interval="30 min")
    async with service(tmp_path, clock, oven=loop) as running:
        plc = running.plant.connections.plc("oven")
        plc.write("Permissive", False)
        await clock.sleep(12 * MINUTE + 10)
        assert note(running) == f"waiting: the permissive {PERMISSIVE} is false"
        plc.write("Permissive", True)
        while plc.block.mode != "manual":
            await clock.sleep(1)
        plc.write("Permissive", False)
        await clock.sleep(10)
        (run,) = running.operations.store.runs.find()
        assert (run.outcome, plc.block.mode) == ("aborted", "auto")
        assert "permissive" in run.reason
        plc.write("Permissive", True)
        await clock.sleep(25 * MINUTE)
        assert "min_interval" in note(running)
        await clock.sleep(5 * MINUTE)
    first, second = times(tmp_path)
    assert 30 <= second - first <= 31


@in_virtual_time
async def test_a_clock_that_jumps_out_of_the_window_ends_the_test(tmp_path):
    clock = SharedClock()
    loop = scheduled("1 0 * * *", windows=["00:00-01:00"])
    async with service(tmp_path, clock, oven=loop) as running:
        plc = running.plant.connections.plc("oven")
        while plc.block.mode != "manual":
            await clock.sleep(1)
        clock.start += timedelta(hours=1)
        await clock.sleep(10)
        (run,) = running.operations.store.runs.find()
    assert (run.reason, plc.block.mode) == ("the schedule's window is closing", "auto")


@in_virtual_time
async def test_a_loop_that_an_operator_holds_in_manual_is_left_alone(tmp_path):
    clock = SharedClock()
    async with service(tmp_path, clock, oven=scheduled("1 0 * * *", max_delay=300)) as running:
        running.plant.connections.plc("oven").operate(mode="manual")
        await clock.sleep(10 * MINUTE)
        assert note(running).endswith("the loop is in manual")
        assert note(running).startswith("skipped")
    assert times(tmp_path) == []


@in_virtual_time
async def test_proposals_wait_are_superseded_and_expire(tmp_path):
    clock, lifetime = SharedClock(), {"proposal_lifetime": "20 min"}
    async with service(tmp_path, clock, lifetime, oven=scheduled("1,11 0 * * *")) as running:
        store, block = running.operations.store, running.plant.connections.plc("oven").block
        before = block.true_controller()
        await clock.sleep(20 * MINUTE)
        second, first = store.runs.find()
        assert (first.state, first.document["superseded_by"]) == (State.EXPIRED, second.id)
        assert second.state is State.OPEN
        await clock.sleep(13 * MINUTE)
        assert store.runs.get(second.id).state is State.EXPIRED
        assert [model["run"] for model in store.models.history("oven")] == [second.id, first.id]
        assert block.true_controller() == before


@in_virtual_time
async def test_auto_applies_unattended_and_so_no_more_than_the_largest_change(tmp_path):
    clock = SharedClock()
    async with service(tmp_path, clock, oven=scheduled("1 0 * * *", apply="auto")) as running:
        await clock.sleep(20 * MINUTE)
        (run,) = running.operations.store.runs.find()
        kp, ti, *_ = running.plant.connections.plc("oven").block.true_controller()
    assert (run.outcome, run.document["applied_by"]) == ("applied", "schedule")
    assert 1.9 < (kp / ti) / (0.3 / 25) < 2.01


@in_virtual_time
async def test_a_cycle_from_elsewhere_is_tested_once_and_not_every_night(tmp_path):
    clock = SharedClock()
    swing = [{"at": 5 * k, "size": 0.3 * math.cos(2 * math.pi * k / 12)} for k in range(500)]
    tuned = {"load_steps": swing, "controller": {"kp": 0.65, "ti": 9}}
    when_needed = {"cron": "* * * * *", "test": "when-needed", "apply": "auto"}
    loop = oven(simulate=tuned, schedule=when_needed, watch={"window": 400})
    async with service(tmp_path, clock, oven=loop) as running:
        await clock.sleep(40 * MINUTE)
        kinds = {each["kind"] for each in running.operations.loop("oven")["findings"]}
        assert kinds & {"oscillation", "disturbed"}
    (started,) = times(tmp_path)
    assert started > 10


@in_virtual_time
async def test_a_proposal_can_come_from_an_operators_move_with_no_write(tmp_path):
    clock = SharedClock()
    loop = oven(schedule={"cron": "*/5 * * * *", "test": "never"}, watch={"window": 1000})
    async with service(tmp_path, clock, {"retention": "10 min"}, oven=loop) as running:
        store = running.operations.store
        await clock.sleep(6 * MINUTE)
        assert "no set-point move" in note(running)
        running.plant.connections.plc("oven").operate(sp=55)
        await clock.sleep(60 * MINUTE)
        (run,) = store.runs.find()
        assert (run.state, run.document["source"]) == (State.OPEN, "operating data")
        assert abs(run.document["model"]["gain"] - 2) < 0.1
        assert abs(run.document["model"]["delay"] - 3) < 0.3
        assert not store.audit.find()

        now = clock.utc().timestamp()
        kept = await running.operations.trend("oven", now - 2 * HOUR, now, 100)
        assert 10 * MINUTE < now - kept["time"][0] < 25 * MINUTE
        assert len(store.models.history("oven")) == 1
        assert store.runs.traces(run.id)["test"]["sp"].max() == 55


@in_virtual_time
async def test_the_next_slot_is_one_that_can_run_and_skips_are_remembered(tmp_path):
    clock = SharedClock()
    loops = {
        "oven": scheduled("*/10 * * * *", max_delay=300),
        "nightly": scheduled("0 * * * *", windows=["wed 02:30-05:00"]),
        "rested": scheduled("0 1,3 * * *", min_interval="1 d"),
        "never": scheduled("0 12 * * *", windows=["01:00-05:00"]),
    }
    async with service(tmp_path, clock, **loops) as running:
        running.plant.connections.plc("oven").operate(mode="manual")
        await clock.sleep(92 * MINUTE)
        shown = {name: running.operations.loop(name)["schedule"] for name in loops}
    assert shown["nightly"]["next"].startswith("2027-03-03T02:30")
    assert shown["rested"]["next"].startswith("2027-03-02T01:00")
    assert (shown["never"]["next"], shown["never"]["never"]) == (None, True)
    assert shown["oven"]["next"].startswith("2027-03-01T01:40")
    assert shown["oven"]["waiting"]["slot"].startswith("2027-03-01T01:30")
    assert [(skip["count"], skip["reason"]) for skip in shown["oven"]["skips"]] == [
        (8, "the loop is in manual")
    ]


@in_virtual_time
async def test_runs_that_are_due_together_start_a_few_at_a_time(tmp_path):
    clock = SharedClock()
    async with service(tmp_path, clock, **dict.fromkeys("abcde", surveyed("5 0 * * *"))) as running:
        await clock.sleep(15 * MINUTE)
        starts = Counter(
            head.started for head in running.operations.store.overview.heads(list(State))
        )
    assert sorted(starts.values()) == [1, 2, 2]
