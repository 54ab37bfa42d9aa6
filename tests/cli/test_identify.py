import json
import re
from pathlib import Path

import numpy as np
import pytest

from autotuner.blocks.units import Units
from autotuner.config.units import read_units
from autotuner.errors import PoorDataError
from autotuner.model import Samples
from autotuner.recordings import write_csv
from autotuner.tuning.offline import design_on, fit_recording, identify_recording
from simulators import Plant
from tests.support.cli import autotuner
from tests.support.records import in_automatic


def step_test(size=10.0):
    """2 exp(-6s)/(30s + 1), sampled every 2 s."""
    time = np.arange(0.0, 400, 2)
    rise = [1 - np.exp(-np.maximum(time - at - 6, 0) / 30) for at in (40, 220)]
    pv = 75 + 2 * size * (rise[0] - rise[1]) + np.random.default_rng(1).normal(0, 0.05, len(time))
    return Samples(time, 40 + size * ((time >= 40) & (time < 220)), pv)


@pytest.fixture
def recording(tmp_path):
    write_csv(step_test(), tmp_path / "step.csv")
    return tmp_path / "step.csv"


def slope(model):
    return model["gain"] / (model["tau"] if model["kind"] == "folpd" else 1)


def test_measured_recordings_agree_with_their_references(shared, subtests):
    folder = shared / "recordings"
    for entry in json.loads((folder / "manifest.json").read_text(encoding="utf-8")):
        with subtests.test(entry["file"]):
            result = autotuner("identify", folder / entry["file"], *entry["options"], "--json")
            document, reference = result.json, entry["reference"]
            if reference is None:
                assert "stick" in result.stderr or "stiction" in result.stderr
                assert any(document["valve"].values())
                continue
            assert result.status == 0, result.stderr
            assert "compressed" not in result.stderr
            assert document["model"]["fit_percent"] >= reference["fit_percent"] - 3
            assert slope(document["model"]) == pytest.approx(slope(reference), rel=0.3)
            assert document["controller"]["kp"] * reference["gain"] > 0
            assert document["robustness"]["stable"]
            assert document["robustness"]["ms"] < 1.41


def test_a_clean_file_needs_no_options(recording):
    result = autotuner("identify", recording, "--report", recording.with_suffix(".html"))
    assert result.status == 0
    for text in ("Model", "Kp", "Ti", "column 3 'pv'"):
        assert text in result.stdout
    assert "Settings proposed" in recording.with_suffix(".html").read_text(encoding="utf-8")


def test_the_model_and_the_default_cycle_time(recording):
    document = autotuner("identify", recording, "--json").json
    model = document["model"]
    assert [model["gain"], model["tau"], model["delay"]] == pytest.approx([2, 30, 6], rel=0.03)
    assert document["cycle_time"] == 2
    assert identify_recording(step_test()).document["controller"] == document["controller"]


def test_design_options_and_a_stretch(recording):
    options = [
        "--controller",
        "pid",
        "--ms",
        1.6,
        "--cycle-time",
        0.1,
        "--from",
        10,
        "--to",
        "3 min",
    ]
    document = autotuner("identify", recording, *options, "--json").json
    assert document["recording"]["duration"] == 170
    assert document["cycle_time"] == 0.1
    assert document["controller"]["td"] > 0
    assert 1.45 < document["robustness"]["ms"] < 1.61


def test_poor_data_is_refused_and_still_drawn(tmp_path):
    write_csv(step_test(size=0), tmp_path / "flat.csv")
    result = autotuner("identify", tmp_path / "flat.csv", "--json", "--report", tmp_path / "r.html")
    assert result.status == 1
    assert "excitation" in result.json["error"]
    assert "controller" not in result.json
    assert "No settings accepted" in (tmp_path / "r.html").read_text(encoding="utf-8")
    with pytest.raises(PoorDataError):
        identify_recording(tmp_path / "flat.csv")


@pytest.mark.parametrize("option", [("--pv", "level"), ("--kind", "cubic"), ("--dt", "-1")])
def test_bad_input_is_status_2(recording, option):
    result = autotuner("identify", recording, *option)
    assert result.status == 2
    assert option[1] in result.stderr


def test_the_report_never_replaces_the_recording(recording):
    before = recording.read_bytes()
    assert autotuner("identify", recording, "--report", recording).status == 2
    assert recording.read_bytes() == before


def test_a_block_faster_than_a_coarse_record_is_warned_about():
    fine = step_test()
    coarse = Samples(fine.time[::2], fine.op[::2], fine.pv[::2])
    for cycle_time, warned in ((0.1, True), (None, False)):
        warnings = identify_recording(coarse, cycle_time=cycle_time).document["warnings"]
        assert any("hide dead time" in text for text in warnings) == warned


def test_the_feedforward_example_runs_in_a_systems_units():
    example = Path(__file__).parents[2] / "config" / "feedforward.csv"
    options = ["--load", "Feed", "--units", "deltav", "--current", "0.8,60"]
    result = autotuner("identify", str(example), *options)
    assert result.status == 0, result.stderr
    gain = float(re.search(r"Gain +(\S+) output units per load unit", result.stdout)[1])
    assert gain == pytest.approx(2.5 / 1.2, rel=0.05)
    assert re.search(r"RESET \(s\) +60 ", result.stdout)


@pytest.mark.parametrize("option", ["--cycle-time", "--pv-filter"])
def test_a_time_longer_than_the_record_is_refused(recording, option):
    result = autotuner("identify", recording, option, "1e9")
    assert result.status == 2
    assert f"{option} is 1e+09 s, longer than the stretch that was fitted (398 s)" in result.stderr


def test_an_initial_output_that_no_fit_could_hold_is_refused(recording):
    result = autotuner("identify", recording, "--initial-op", "1e300")
    assert (result.status, "--initial-op must be" in result.stderr) == (2, True)


def test_a_slow_loop_may_be_asked_for_but_not_one_that_does_nothing(recording):
    asked = "identify", recording, "--rule", "lambda", "--closed-loop-time"
    assert autotuner(*asked, "2000").status == 0
    result = autotuner(*asked, "1e9")
    assert result.status == 1
    assert "would all but switch the loop off: check closed_loop_time" in result.stderr


def test_todays_settings_explain_a_swing_that_the_record_alone_does_not():
    plant = Plant([2], [150, 1], 40, pv=50, op=50, noise=0.04, seed=1)
    samples = in_automatic(
        plant, kp=2.25, ti=150, dt=10, duration=1800, sp=lambda t: 50 + 3 * (t > 300)
    )
    fitted = fit_recording(samples)
    known = design_on(fitted, None, read_units(None, "2.25,150", None, None)).result
    unknown = design_on(fitted, None, Units()).result
    assert [each.kind for each in known.findings] == ["tight"]
    assert [each.kind for each in unknown.findings] == ["oscillation"]
    assert not any("no cause" in warning for warning in known.warnings)
    wrong_way = design_on(fitted, None, read_units(None, "-0.5,150", None, None)).result
    assert [each.kind for each in wrong_way.findings] == ["oscillation"]
