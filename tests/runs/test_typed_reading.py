"""No code outside serialisation reads a run or a result by string key, where mypy sees nothing."""

import ast
from pathlib import Path

import pytest

from autotuner.runs import RunRecord

SOURCE = Path(__file__).parents[2] / "autotuner"
SERIALISATION = ("store/", "runs/run.py", "report/reading.py")
SERIALISERS = {"to_json", "model_dump", "brief"}

RUN_KEYS = set(RunRecord.model_fields)
# Configurations, traces, journal entries, a loop's health and a report's parts have these too.
SHARED_KEYS = {
    *("loop", "run", "address", "identity", "state", "source", "cycle_time", "settings", "link"),
    *("controller", "current", "robustness", "objections", "findings", "warnings", "model"),
    *("test", "verification", "limits", "rule", "cascade", "read_only", "needs_person"),
    *("outcome", "reason", "exit_status", "responses"),
}


def lookups(node):
    """What is looked into, and the key."""
    match node:
        case ast.Subscript(holder, ast.Constant(str(key)), ast.Load()):
            yield holder, key
        case ast.AugAssign(ast.Subscript(holder, ast.Constant(str(key)))):
            yield holder, key
        case ast.Call(ast.Attribute(holder, "get" | "pop"), [ast.Constant(str(key)), *_]):
            yield holder, key
        case ast.Call(ast.Name("getattr" | "hasattr"), [holder, ast.Constant(str(key)), *_]):
            yield holder, key
        case ast.Compare(ast.Constant(str(key)), [ast.In() | ast.NotIn()], [holder]):
            yield holder, key


def is_a_run(node, names):
    match node:
        case ast.Attribute(_, "document"):
            return True
        case ast.Call(ast.Attribute(_, method)):
            return method in SERIALISERS
        case ast.BinOp(left, ast.BitOr(), right):
            return is_a_run(left, names) or is_a_run(right, names)
        case ast.Name(name):
            return name in names
    return False


def reads_by_key(code):
    """The numbers of the lines that do."""
    found = set()
    for function in ast.walk(ast.parse(code)):
        if not isinstance(function, ast.FunctionDef | ast.AsyncFunctionDef):
            continue
        if function.name == "from_json":
            continue
        names = {"run", "record", "result", "document"}
        for node in ast.walk(function):
            if isinstance(node, ast.Assign) and is_a_run(node.value, names):
                names |= {each.id for each in node.targets if isinstance(each, ast.Name)}
        for node in ast.walk(function):
            for holder, key in lookups(node):
                if key in RUN_KEYS and (key not in SHARED_KEYS or is_a_run(holder, names)):
                    found.add(node.lineno)
    return sorted(found)


def test_no_code_reads_a_run_by_key():
    files = {path.relative_to(SOURCE).as_posix(): path for path in SOURCE.rglob("*.py")}
    found = [
        f"{name}:{line}"
        for name, path in files.items()
        if not name.startswith(SERIALISATION)
        for line in reads_by_key(path.read_text(encoding="utf-8"))
    ]
    assert found == []


@pytest.mark.parametrize(
    "code",
    [
        'run.document["state"]',
        'applied.to_json()["settings"]',
        'both = applied.to_json() | more; both.get("outcome")',
        'document["warnings"] += more',
        '"controller" in document',
        'fit["identification"]',
        'getattr(anything, "inner", None)',
    ],
)
def test_each_way_of_reading_by_key_is_seen(code):
    assert reads_by_key(f"def read(): {code}") == [1]
