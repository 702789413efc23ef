"""A patch through the workflow."""

from pathlib import Path

import pytest

import nilcps
from cases.deep_field import DeepField
from common import job_logs
from nilcps._workflow.estimate import Estimate
from support import assert_close, assert_same_table

pytestmark = pytest.mark.slow


def test_it_closes_term_by_term_within_its_declared_needs_and_its_weights_serve_again(workdir):
    field = DeepField()
    components = [{"name": "noise", "simulate": "noise"}]
    config = field.config(components=components, figures={"dpi": 30}, output_dir="first")
    config["channels"].pop(), config["data"]["maps"].popitem()
    config["needlets"]["peaks"] = [0, 521]
    config = field.on_disk(config | {"output_maps": {"like": field.mask}})
    workdir.run(config)
    results, expected = nilcps.open_results("first"), nilcps.analyse(config)
    assert results.weights().scales["T"][1].patch.copies > 1
    assert results.closure_error < 1e-8
    # The workflow keeps the data's map in single precision.
    assert_same_table(results.bandpowers(), expected.bandpowers(), 1e-6)

    Path("first").rename("results")
    jobs = job_logs(Path())
    assert (jobs["declared"] / jobs["peak"]).min() >= 1
    written_mb = sum(path.stat().st_size for path in Path("results").rglob("*")) / 1e6
    assert 0.5 < Estimate.of(Path("my.yaml")).disk_mb / written_mb < 2

    Path("results").rename("first")
    again = config | {
        "components": [],
        "weights": {"backend": "nilcps_output", "directory": "first"},
    }
    second = nilcps.analyse(again | {"output_dir": "second"})
    assert second.weights().scales["T"][1].patch == results.weights().scales["T"][1].patch
    assert_close(second.ilc_map("tsz"), expected.ilc_map("tsz", "data"), 1e-6)
