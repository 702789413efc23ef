"""Tracers, stacks and the CIB's index through the workflow."""

from pathlib import Path

import numpy as np
import pytest

import nilcps
from cases.digests import run_and_check_digests
from cases.tracers import with_a_model
from support import assert_same_results, assert_same_table, write_map
from tracer_skies import TracerSky

pytestmark = pytest.mark.slow


def on_disk(value, path="f"):
    """The config with a file for each of its arrays."""
    if isinstance(value, dict):
        return {key: on_disk(item, f"{path}_{key}") for key, item in value.items()}
    if isinstance(value, list):
        return [on_disk(item, f"{path}_{at}") for at, item in enumerate(value)]
    if hasattr(value, "to_csv"):
        value.to_csv(f"{path}.csv", index=False)
        return f"{path}.csv"
    if isinstance(value, np.ndarray):
        return write_map(f"{path}.fits", value, "K" if "_maps_f" in path else None)
    return value.item() if isinstance(value, np.generic) else value


def test_the_workflow_gives_the_tables_of_analyse_and_reruns_only_what_a_catalogue_changes(
    workdir, monkeypatch
):
    sky = TracerSky(1, 16)
    sky["components"]["cib"] *= 10
    config = with_a_model(sky) | {"terms": {"granularity": "block"}, "figures": {"dpi": 30}}
    config["components"] = config["components"][1:]
    config["needlets"]["peaks"] = [0]
    config["ilc"]["variants"]["nocib"]["deproject"] = ["cib_scan"]
    config["stacks"] = [{"name": "007", "catalogue": sky["clusters"], "radii_arcmin": [300, 500]}]
    config |= {"cross_maps": sky.tracers[:2], "cib_scan": "galaxies"}
    config = on_disk(config | {"compare_deprojections": [["cib_scan"]]})
    # Recording would make the figures several times slower.
    tables = "spectra/bandpowers.fits", "spectra/deprojection_choice.csv", "stacks/stacks.csv"
    run_and_check_digests(workdir, monkeypatch, config, *(f"results/{path}" for path in tables))
    output = workdir.run(config).output
    results, expected = nilcps.open_results(), nilcps.analyse(config)
    assert_same_results(expected, results)
    for path in Path("results/stacks").glob("*.csv"):
        assert_same_table(expected.table(path.stem), results.table(path.stem), 1e-8, path.stem)
    np.testing.assert_allclose(
        results.cross_covariance("model").diagonal(),
        expected.cross_covariance("model").diagonal(),
        rtol=1e-7,
    )
    np.testing.assert_allclose(
        results.covariance().diagonal(), expected.covariance().diagonal(), rtol=1e-7
    )
    assert "The stack 007 reads RA, DEC" in output
    assert "share of the signal" in Path("results/report.html").read_text()
    assert results.weights().apply(sky.maps)["nocib"].shape == (12 * 16**2,)

    sky["clusters"][:700].to_csv(config["stacks"][0]["catalogue"], index=False)
    jobs = set(workdir.run(config, "--dry-run").jobs)
    assert {"apertures", "stack", "stack_budget"} <= jobs
    assert not {"weights", "summed_legs", "tracer", "cross_bandpowers", "cib_scan"} & jobs
