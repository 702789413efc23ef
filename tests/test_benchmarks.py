"""How the benchmarks measure a command."""

import sys

import numpy as np
import pytest

from common import measure

HOLD_200_MB = "memory = b'x' * 200_000_000"


def test_the_peak_is_the_commands_and_not_the_benchmarks(tmp_path):
    np.ones(50_000_000)  # Takes this process past 400 MB.
    assert 200 < measure([sys.executable, "-c", HOLD_200_MB], tmp_path).peak_mb < 250


def test_the_peak_counts_descendants(tmp_path):
    parent = f"import subprocess, sys; subprocess.run([sys.executable, '-c', {HOLD_200_MB!r}])"
    assert 200 < measure([sys.executable, "-c", parent], tmp_path).peak_mb < 250


def test_a_failed_command_stops_the_benchmark_with_its_output(tmp_path):
    with pytest.raises(SystemExit, match="ZeroDivisionError"):
        measure([sys.executable, "-c", "1 / 0"], tmp_path)
