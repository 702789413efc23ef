"""A run in which every function that a job calls is recorded."""

from pathlib import Path

from nilcps._config.load import validate
from nilcps._report.sections import report_modules
from nilcps._workflow import code_digest
from nilcps._workflow.jobs import RUNNER
from nilcps._workflow.planning import make_plan

TRACER = """
import os, sys

step, seen = None, set()

def trace(frame, event, _):
    global step
    module, name = frame.f_globals.get("__name__", ""), frame.f_code.co_qualname
    if event in ("call", "return") and (module, name) == ("nilcps._jobs.arguments", "Step.run"):
        function = frame.f_locals["self"].function
        step = f"{function.__module__}.{function.__name__}" if event == "call" else None
    elif event == "call" and step and module.startswith("nilcps.") and (module, name) not in seen:
        seen.add((module, name))
        is_import = False
        while (frame := frame.f_back).f_code.co_qualname != "Step.run":
            is_import |= frame.f_code.co_name == "<module>"
        # The dataclasses module writes some methods itself.
        if not is_import and name != "<module>" and not name.startswith("__create_fn__"):
            with open(os.environ["CALLS"], "a") as file:
                print(step, module, name.partition(".<locals>")[0], file=file)

if any("nilcps._jobs" in word for word in sys.orig_argv):
    sys.setprofile(trace)
"""


def run_and_check_digests(workdir, monkeypatch, config, *targets):
    """Each of those must be in its job's digest. Returns the steps that ran."""
    Path("sitecustomize.py").write_text(TRACER)
    monkeypatch.setenv("PYTHONPATH", str(workdir.path))
    monkeypatch.setenv("CALLS", str(workdir.path / "calls.txt"))
    workdir.run(config, *targets)
    Path("sitecustomize.py").unlink()
    plan = make_plan(validate(config))
    # These two steps call functions by the names that their rules give them.
    named = {
        "nilcps._steps.figures.from_tables": [
            plan.drawing(n) for n, f in plan.figures.items() if f.tables
        ],
        "nilcps._steps.report.report": report_modules(plan.sections),
    }
    calls = {tuple(line.split()) for line in Path("calls.txt").read_text().splitlines()}
    digested = {
        step: {(d.module, d.name) for d in code_digest.reached(step, *RUNNER, *named.get(step, []))}
        for step, _, _ in calls
    }

    def is_digested(step, module, name):
        owner = name.partition(".")[0]
        if name.startswith("<"):  # A lambda or a comprehension of an assignment.
            return any(module == known for known, _ in digested[step])
        apart = {m.name for d in code_digest.reached(f"{module}.{owner}") for m in d.methods}
        return (module, name if name in apart else owner) in digested[step]

    missed = sorted(call for call in calls if not is_digested(*call))
    assert not missed, missed
    return set(digested)
