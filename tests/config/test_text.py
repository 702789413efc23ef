"""YAML as people type it."""

from pathlib import Path

import pytest
import yaml

from nilcps._config.load import validate
from nilcps._config.text import as_typed, read_yaml
from support import refusal, small_config

pytestmark = pytest.mark.usefixtures("workdir")

UNTIDY_CONFIG = """\ufeff# My run
nside: 8
lmax: 1.2e1
channels:
  - {name: a, frequency_ghz: 9e1, noise_uk_arcmin: 5e3}
  - {name: b, frequency_ghz: "220", noise_uk_arcmin: 8E+3}
components:
  - {name: cmb, sed: CMB, simulate: Gaussian, spectrum: {dl: 1e3, index: 0, pivot: 10}, unit: uK}
  - {name: noise, simulate: NOISE}
needlets: {type: Gaussian, fwhm_arcmin: 900}
ilc: {preserve: cmb, bias_tolerance: 1e-1, deproject: }
weights:
terms: {granularity: Block}
""".replace("\n", "\r\n")


def test_an_untidy_config_reads_as_the_clean_one(workdir):
    Path("untidy.yaml").write_bytes(UNTIDY_CONFIG.encode())
    assert validate(read_yaml(Path("untidy.yaml"))) == validate(small_config())
    # Snakemake reads the file with a loader of its own.
    assert workdir.run(None, "--dry-run", "--configfile", "untidy.yaml").jobs["block"] == 3


def test_yaml_keeps_what_was_typed():
    Path("c.yaml").write_text("a: 030\nb: {no: 1:30, 070: [1e3, 2024-01-01, 0.5]}\nc: 010\n")
    typed = {"a": "030", "b": {"no": "1:30", "070": ["1e3", "2024-01-01", 0.5]}, "c": "010"}
    assert read_yaml(Path("c.yaml")) == typed
    # Snakemake's own reading, after --config c=5.
    merged = read_yaml(Path("c.yaml"), yaml.SafeLoader) | {"c": 5}
    assert as_typed(merged, Path("c.yaml")) == typed | {"c": 5}
    assert validate(small_config(lmax="012", coupling_matrices="no", seed="0x10")).seed == 16
    assert "lmax" in refusal(small_config(lmax="1:30"))
