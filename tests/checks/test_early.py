"""What could not finish is refused before the first job."""

import re

import numpy as np
import pytest

import nilcps
from cases.spoiled_configs import with_pixel
from nilcps._config.load import validate
from nilcps._workflow.planning import make_plan
from support import CLOSURE, DUST, assert_mentions, refusal, small_config

pytestmark = pytest.mark.usefixtures("workdir")


def test_a_scale_with_too_few_modes_for_its_tolerance_takes_the_whole_sky():
    config = small_config(needlets={"type": "cosine", "peaks": [0]})
    result = nilcps.analyse(config | {"ilc": {"preserve": ["cmb"], "bias_tolerance": 1e-4}})
    # 2 × 1 degree of freedom, over 13² modes.
    assert_mentions(*result.warnings, "Scale 0", "ilc.bias_tolerance", "whole sky", "1.2% of the")
    whole_sky = nilcps.analyse(config | {"ilc": {"preserve": ["cmb"], "domain": "pixel"}})
    of_the_cut, expected = (analysis.weight_map("cmb", 0, 0) for analysis in (result, whole_sky))
    np.testing.assert_allclose(of_the_cut, expected, rtol=1e-3)
    narrow = small_config(needlets={"type": "cosine", "peaks": [0, 1, 13]})
    assert_mentions(refusal(narrow), "needlets", "scale 0 has too few modes")


def test_explicit_estimators_that_cannot_fit_are_refused_with_the_estimate():
    config = small_config(nside=64, lmax=100, terms={"estimator": "explicit"})
    message = refusal(config)
    assert_mentions(message, "terms.estimator", "GB", "contracted")
    make_plan(validate(config | {"lmax": int(re.search(r"Lower lmax to (\d+)", message)[1])}))


@pytest.mark.parametrize(("channels", "refused"), [(20, False), (60, True)])
def test_many_term_jobs_point_to_block(channels, refused):
    listed = [{"name": i, "frequency_ghz": 50 + i, "noise_uk_arcmin": 1} for i in range(channels)]
    config = small_config(nside=64, lmax=100, channels=listed, terms={"granularity": "term"})
    config["needlets"]["fwhm_arcmin"] = [200]
    message = refusal(config) if refused else make_plan(validate(config)).warnings.lines()[0]
    assert "granularity: block" in message


@pytest.mark.slow
def test_a_refused_run_prints_one_message_and_leaves_the_results(workdir):
    config = small_config()
    config["components"].append({"name": "mine", "sed": "cmb", "map": with_pixel(0)})
    workdir.run(config, CLOSURE)
    before = workdir.snapshot()
    with_pixel(np.nan)
    for bad, part in (
        (config, "m.fits has 1 UNSEEN"),
        (config | {"sede": 1}, "Did you mean seed?"),
    ):
        run = workdir.run(bad, CLOSURE, succeeds=False)
        assert run.output.count(part) == 1
        assert "Traceback" not in run.output
        assert not run.jobs
    assert workdir.snapshot() == before

    # Only the data can show that two channels are the same map.
    config["components"] = [
        DUST | {"amplitude": 0},
        {"name": "twice", "maps": dict.fromkeys("ab", with_pixel(0))},
    ]
    run = workdir.run(config, CLOSURE, succeeds=False)
    assert "the covariance of the channels is singular" in run.output
    assert "Traceback" not in run.output
    tables = {path: state for path, state in before.items() if path.suffix == ".csv"}
    assert tables.items() <= workdir.snapshot().items()
