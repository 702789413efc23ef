"""The progress of a run, as a terminal shows it."""

import io
import logging
import re
import sys

from snakemake_interface_logger_plugins.common import LogEvent

from nilcps._progress import QUIET
from nilcps._workflow import display


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_terminal_gets_a_bar_for_each_stage(monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv(QUIET, "")
    stages = {"component": "sky", "term": "terms", "block": "terms"}
    monkeypatch.setattr(display, "CURRENT", display.CurrentRun(stages=stages))
    progress = display.Display()

    def log(event, **details):
        progress.take(logging.makeLogRecord({"event": event, **details}))

    log(LogEvent.RUN_INFO, stats={"component": 1, "term": 3, "block": 1, "total": 5})
    for job, rule in enumerate(["component", "term"]):
        log(LogEvent.JOB_INFO, jobid=job, rule_name=rule, log=[])
        log(LogEvent.JOB_FINISHED, job_id=job)
    progress.close()
    shown = re.sub(r"\x1b\[[\d;?]*\w", "", terminal.getvalue())
    assert re.search(r"sky .* 1/1 *\nterms .* 1/4 *\nin all .* about \d+ s left", shown)
    assert re.search(r"Ran 2 jobs in \d+ s: sky 1, terms 1\.\n$", shown)
