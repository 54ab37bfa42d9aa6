"""`design`, `analyze` and `compare`, as a user types them."""

import shlex

import pytest

from autotuner.cli.design_options import DesignOptions
from autotuner.cli.summary import print_summary
from autotuner.design import Specification
from autotuner.design.rules import RULES
from autotuner.runs import Result
from tests.support.cli import autotuner

approx = pytest.approx
FOLPD = "'2 exp(-5s)/(30s+1)'"


def run(line):
    return autotuner(*shlex.split(line))


def test_the_default_design_is_a_pi_at_ms_1_4():
    result = run(f"design {FOLPD} --json")
    assert result.status == 0
    assert result.json["controller"]["td"] == 0
    assert result.json["robustness"]["ms"] == approx(1.4, rel=0.003)
    assert 0 < result.json["robustness"]["parametric_margin"] < 1
    assert result.json["accepted"]


@pytest.mark.parametrize(
    "line",
    [
        "design '-0.4/(90s+1)' --json",
        "design --json --ms 1.6 '-0.4 exp(-8s)/(90s+1)'",
        "design --json -- '-exp(-s)/s'",
        "design '-(1-2s)/(s+1)^3' --pm=50 --json",
        "analyze '-0.4/(90s+1)' --kp -2 --ti 30 --json",
        "analyze --kp -2 '-0.4/(90s+1)' --json",
    ],
)
def test_a_model_may_start_with_a_minus_sign(line):
    document = run(line).json
    assert document["controller"]["kp"] < 0
    assert document["robustness"]["stable"]


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("design", 2, "give either a MODEL"),
        (f"design {FOLPD} --sm 1.4", 2, "--sm"),
        (f"design {FOLPD} --ms", 2, "requires an argument"),
        (f"design {FOLPD} --ms 1.4 --pm 60", 2, "one method"),
        (f"design {FOLPD} --rule zn", 2, "ziegler-nichols"),
        (f"design {FOLPD} --cycle-time -1", 2, "cycle_time"),
        (f"design {FOLPD} --ultimate-gain 2", 2, "give either"),
        ("design '1/(s+1'", 2, "^"),
        ("design 'exp(-s)/s' --pm 100", 1, "85° are attainable"),
        ("design 'exp(-s)/s' --rule ho --gm 2 --pm 60", 1, "below 45.0°"),
        (f"analyze {FOLPD}", 2, "--kp"),
        (f"analyze {FOLPD} --kp nan", 2, "kp"),
        (f"analyze {FOLPD} --kp 1 --ti 0", 2, "ti must"),
        ("compare", 2, "give a MODEL"),
        (f"compare {FOLPD} --rule zn", 2, "no rule"),
        (f"compare {FOLPD} --rule cohen-coon --controller pid", 2, "gives no pid"),
        ("compare --ratios 0.1,x", 2, "--ratios"),
        ("compare 'exp(-s)/s' --rule cohen-coon", 1, "integrates"),
    ],
)
def test_refusals_name_their_cause(line, status, message):
    result = run(line)
    assert result.status == status
    assert message in result.stderr


def test_a_relaxed_gain_margin_is_said_and_the_ranges_are_given():
    line = "design '(1-s)/(s+1)^3' --controller pid --td-ratio 0.25 --filter-ratio 0 --pm 60 --gm 6"
    document = run(f"{line} --json").json
    low, high = document["solutions"]["design_frequencies"]
    assert low < document["solutions"]["design_frequency"] < high
    assert document["solutions"]["gain_margins"][1] == approx(4.21, abs=0.005)
    assert "relaxed" in document["warnings"][0]
    assert "relaxed to 4.21" in run(line).stderr


def test_ho_from_an_ultimate_point_shows_the_margins_reached():
    point = "--ultimate-gain -2.15 --ultimate-period 4.81 --normalised-dead-time 0.5"
    document = run(f"design --rule ho --gm 4 --pm 45 {point} --json").json
    assert (document["controller"]["kp"], document["controller"]["ti"]) == approx(
        (-0.47, 9.8), 0.01
    )
    assert document["robustness"]["phase_margin"] == approx(41, abs=0.5)
    assert document["ho"]["phase_crossover"] == approx(1.2, abs=0.05)


def test_the_policys_verdict_is_shown():
    result = run(f"design {FOLPD} --rule ziegler-nichols")
    assert result.status == 0
    assert "Acceptance policy: FAILS: Ms is 3.0" in result.stdout
    assert "closed form" in result.stdout
    assert "Acceptance policy: passes" in run(f"analyze {FOLPD} --kp 1 --ti 30").stdout


def test_an_unstable_loop_is_a_result_and_its_small_ms_is_not_shown():
    line = "analyze '50/(5s^3+10.25s^2+6.25s+1)' --kp 1"
    result = run(f"{line} --json")
    assert result.status == 0
    assert result.json["robustness"]["stable"] is False
    assert result.json["robustness"]["phase_margin"] == approx(-35.06, abs=0.01)
    assert result.json["controller"]["ti"] is None
    assert "1.66" not in run(line).stdout


def test_a_gain_of_the_wrong_sign_is_pointed_out():
    assert "try -2" in run("analyze '-0.4/(90s+1)' --kp 2 --ti 30").stderr


def test_compare_has_every_rule_and_method():
    methods = run(f"compare {FOLPD} --json").json["methods"]
    found = {(each["name"], each["kind"]): each for each in methods}
    assert {(rule.name, rule.controller) for rule in RULES} < found.keys()
    assert {("ms 1.4", "pid"), ("pm 60, gm 3", "pi"), ("ho", "pi")} < found.keys()
    assert found["simc", "pi"]["accepted"]
    assert not found["cohen-coon", "pi"]["accepted"]
    assert found["simc", "pi"]["load_iae"] == approx(20, rel=0.01)


def test_compare_says_why_a_rule_is_missing_or_out_of_range():
    result = run("compare 'exp(-4s)/(s+1)' --rule iae-servo,cohen-coon --rule simc")
    assert "PI cohen-coon *" in result.stdout
    assert "No settings from PI iae-servo" in result.stdout


def test_settings_that_fail_as_a_slow_block_samples_them_are_not_accepted():
    found = run(f"design {FOLPD} --controller pid --cycle-time 100 --json").json
    assert found["robustness"]["ms"] < 1.5
    assert not found["accepted"]
    assert "as the block samples" in found["objections"][0]


def test_compare_warns_of_a_slow_block():
    assert "Ms may reach" in run(f"compare {FOLPD} --rule amigo --cycle-time 60").stderr
    assert "Ms may reach" not in run(f"compare {FOLPD} --rule amigo --cycle-time 0.1").stderr


def test_the_report_of_compare_gives_a_shared_reason_once(tmp_path):
    run(f"compare 'exp(-0.1s)/(s-1)' --rule amigo,simc --ms 2 --report {tmp_path / 'a.html'}")
    assert (tmp_path / "a.html").read_text("utf-8").count("is open-loop unstable") == 1


def test_the_kind_of_an_ultimate_point_in_any_letter_case():
    point = "--ultimate-gain 2.2 --ultimate-period 4.8 --normalised-dead-time 1"
    assert run(f"design {point} --kind FOLPD").status == 0


def test_a_sweep_needs_no_model():
    line = "compare --sweep --rule ise-regulator,itae-servo --controller pi"
    sweep = run(f"{line} --json").json["sweep"]
    assert sweep["ratios"][0] == 0.1
    assert sweep["methods"][0]["parametric_margin"][0] == approx(0.062, abs=0.001)
    assert sweep["ranking"][0] == ["PI itae-servo", "PI ise-regulator"]
    text = run(f"{line} --ratios 0.1,1").stdout
    assert text.index("itae-servo") < text.index("ise-regulator")


@pytest.mark.parametrize(
    ("line", "titles"),
    [
        (f"design {FOLPD} --pm 60 --gm 3", ["The space of solutions", "Closed forms"]),
        ("design 'exp(-s)/(s+1)^2' --gm 3 --controller pd", ["The space of solutions"]),
        ("design 'exp(-s)/s' --rule ho --pm 45 --gm 3", ["Feasible", "Stability boundary"]),
        ("analyze 'exp(-sqrt(s))' --kp 8 --ti 0.25", ["Stability boundary"]),
        (f"analyze {FOLPD} --kp 30", ["unstable"]),
        (f"compare {FOLPD} --rule simc --ratios 0.1,1", ["PID against dead time", "Ranking"]),
    ],
)
def test_reports(line, titles, tmp_path):
    path = tmp_path / "report.html"
    assert autotuner(*shlex.split(line), "--report", path).status == 0
    page = path.read_text(encoding="utf-8")
    assert [title for title in titles if title not in page] == []


def test_options_are_laid_over_an_earlier_specification():
    base = Specification(controller="pid", pm=60, gm=3, td_ratio=0.2)
    assert DesignOptions().specification(base) == base
    assert DesignOptions(ms=2).specification(base) == Specification(
        controller="pid", ms=2, td_ratio=0.2
    )
    assert DesignOptions(controller="pi").specification(base) == Specification(pm=60, gm=3)


def test_the_summary_shows_whatever_a_run_reached(capsys):
    print_summary(Result(outcome="aborted", reason="PV [bold] froze", warnings=["noisy"]))
    assert capsys.readouterr() == ("Outcome  aborted: PV [bold] froze\n", "Warning: noisy\n")
    reached = Result.from_json(
        {
            "model": {"kind": "integrating", "gain": -2, "tau": 0, "delay": 5, "fit_percent": 91},
            "controller": {"kp": -0.05, "ti": 86400},
            "current": {"controller": {"kp": -1, "ti": None}, "robustness": {"stable": False}},
            "settings": {"fields": {"i": {"label": "Ti", "unit": "min"}}, "before": {"i": 3}},
        }
    )
    print_summary(reached)
    words = " ".join(capsys.readouterr().out.split())
    for part in ("-2 exp(-5s)/s (fit 91.0 %)", "Ti - 86400 s", "Ti (min) 3", "Stable NO"):
        assert part in words
