"""One progress display by stage, in place of Snakemake's log."""

import os
import re
import sys
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from logging import LogRecord
from pathlib import Path
from typing import Any

from snakemake_interface_logger_plugins.common import LogEvent

from nilcps._progress import QUIET
from nilcps._workflow.snakemake_internals import INTERRUPTED_BY_USER, NOTHING_TO_DO

# Without a terminal to redraw, progress is printed this many times at most, and only if it is slow.
_PIPED_LINES = 6
_PIPED_SECONDS = 10
_SHOWN_FAILURES = 3
_LOG_LINE = re.compile(r"^\d{4}-\S+ \S+ (\w+) (.*)", re.MULTILINE)


@dataclass
class CurrentRun:
    """What the display needs to know of a run. Snakemake tells its loggers only the rules."""

    summary: Path | None = None
    is_whole_run: Callable[[], bool] = bool
    """Whether the summary is among the targets, once the jobs are known."""
    stages: dict[str, str] = field(default_factory=dict)
    """Of each rule that has jobs to run, in the order of the Snakefile."""
    seconds: dict[str, float] = field(default_factory=dict)
    """A guess at the mean time of a job of each rule. Only their ratios matter."""


CURRENT = CurrentRun()


def _duration(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 100 else f"{seconds / 60:.0f} min"


def _messages(log: str, level: str) -> list[str]:
    text = Path(log).read_text(errors="replace") if Path(log).is_file() else ""
    return [message for line_level, message in _LOG_LINE.findall(text) if line_level == level]


class Display:
    def __init__(self) -> None:
        os.environ[QUIET] = "1"
        self._jobs: Counter[str] = Counter()
        self._done: Counter[str] = Counter()
        self._started: dict[int, tuple[str, list[str]]] = {}
        self._failures: dict[str, list[str]] = {}
        self._errors: list[str] = []
        self._bars: Any = None
        self._printed = 0
        self._idle = self._finished = self._interrupted = False
        self._start = self._last_line = time.time()

    def take(self, record: LogRecord) -> None:
        event, about = record.__dict__.get("event"), record.__dict__
        if event == LogEvent.RUN_INFO:
            self._jobs = Counter({rule: n for rule, n in about["stats"].items() if rule != "total"})
            self._start = time.time()
        elif event == LogEvent.JOB_INFO:
            self._started[about["jobid"]] = about["rule_name"], about["log"]
            self._show()
        elif event == LogEvent.JOB_FINISHED and about["job_id"] in self._started:
            rule, logs = self._started[about["job_id"]]
            self._done[rule] += 1
            self._failures.pop(" ".join(logs[:1]), None)
            self._show()
        elif event == LogEvent.JOB_ERROR:
            self._failures[" ".join(about["log"][:1])] = about["log"]
        elif record.levelname == "ERROR" and event != LogEvent.GROUP_ERROR:
            self._errors.append(record.getMessage().strip())
        elif record.getMessage().startswith(NOTHING_TO_DO):
            self._idle = True
        elif record.getMessage().startswith(INTERRUPTED_BY_USER):
            self._interrupted = True

    def _counts(self) -> dict[str, tuple[int, int]]:
        """The finished jobs of each stage, and all of them."""
        counts = {
            stage: tuple(
                sum(n for rule, n in jobs.items() if CURRENT.stages.get(rule) == stage)
                for jobs in (self._done, self._jobs)
            )
            for stage in dict.fromkeys(CURRENT.stages.values())
        }
        return {stage: (done, total) for stage, (done, total) in counts.items() if total}

    def _show(self) -> None:
        done, total = (
            sum(n * CURRENT.seconds.get(r, 1) for r, n in c.items())
            for c in (self._done, self._jobs)
        )
        share, elapsed = done / max(total, 1), time.time() - self._start
        left = f"about {_duration(elapsed * (1 / share - 1))} left" if 0.02 < share < 0.98 else ""
        if sys.stderr.isatty():
            self._redraw(share, left)
        elif (
            left
            and share * (_PIPED_LINES + 1) >= self._printed + 1
            and time.time() - self._last_line > _PIPED_SECONDS
        ):
            self._printed, self._last_line = int(share * (_PIPED_LINES + 1)), time.time()
            active = [
                f"{stage} {n}/{of}" for stage, (n, of) in self._counts().items() if 0 < n < of
            ]
            print(
                f"{share:.0%}, {left}: {', '.join(active)}".rstrip(": "),
                file=sys.stderr,
                flush=True,
            )

    def _redraw(self, share: float, left: str) -> None:
        counts = self._counts()
        if self._bars is None:
            from rich.console import Console
            from rich.progress import BarColumn, Progress

            columns = "{task.description:<12}", BarColumn(), "{task.fields[note]}"
            self._bars = Progress(
                *columns, console=Console(stderr=True), transient=True, refresh_per_second=2
            )
            for name in [*counts, "in all"]:
                self._bars.add_task(name, note="")
            self._bars.start()
        rows = [(n / of, f"{n}/{of}") for n, of in counts.values()] + [(share, left)]
        for task, (part, note) in zip(self._bars.task_ids, rows, strict=True):
            self._bars.update(task, completed=100 * part, note=note)

    def close(self) -> None:
        if not self._finished:
            self._finished = True
            if self._bars is not None:
                self._bars.stop()
            self._conclude()

    def _conclude(self) -> None:
        if self._done:
            stages = ", ".join(f"{stage} {n}" for stage, (n, _) in self._counts().items() if n)
            took = _duration(time.time() - self._start)
            print(f"Ran {self._done.total()} jobs in {took}: {stages}.", file=sys.stderr)
        if self._interrupted:
            print("Interrupted. Run it again to go on from here.", file=sys.stderr)
            return
        if self._idle:
            print("Nothing to be done: the results are up to date.", file=sys.stderr)
        summary = CURRENT.summary
        if (
            summary is not None
            and summary.is_file()
            and (self._done["summarise"] or (self._idle and CURRENT.is_whole_run()))
        ):
            print(summary.read_text(encoding="utf-8"), end="", flush=True)
            return
        logs = (log for _, job_logs in self._started.values() for log in job_logs[:1])
        for warning in list(
            dict.fromkeys(message for log in logs for message in _messages(log, "WARNING"))
        )[:12]:
            print(f"Warning: {warning}", file=sys.stderr)
        causes = {
            next(iter(_messages(log, "ERROR")), "it was killed, or could not start"): logs
            for log, logs in self._failures.items()
        }
        for cause, paths in list(causes.items())[:_SHOWN_FAILURES]:
            print(f"nilcps: a job failed: {cause}\n  Its log: {', '.join(paths)}", file=sys.stderr)
        if not causes:
            for error in dict.fromkeys(self._errors):
                print(error, file=sys.stderr)
