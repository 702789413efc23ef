"""The band limit of the weights under a mask."""

import pytest

from cases.large_masks import band
from nilcps._ilc import domains, native
from nilcps._ilc.weights import lmax_holding
from nilcps._pipeline.simulator import simulator_of
from nilcps._setup.design import design_of
from nilcps._sky.component import channels_of
from nilcps._sphere.harmonics import power, with_lmax
from support import DUST, channels, relative_rms, setup_of, small_config

pytestmark = pytest.mark.usefixtures("workdir")


def masked_temperature(**weights):
    config = small_config(nside=64, lmax=128, mask=band(64), weights=weights)
    config |= {"channels": channels((90, 0, 50), (150, 0, 50), (220, 0, 50))}
    config["components"].append(DUST)
    config["ilc"]["bias_tolerance"] = 0.01
    return config


def test_a_mask_loosens_only_a_tolerance_that_nobody_gave():
    def tolerance(config):
        return setup_of(config).description["config"]["weights"]["tolerance"]

    assert tolerance(small_config()) == 1e-8
    assert tolerance(masked_temperature()) == 1e-5
    assert tolerance(masked_temperature(tolerance=1e-8)) == 1e-8


def test_few_grids_find_masked_weights_to_their_tolerance(monkeypatch):
    setup, grids = setup_of(masked_temperature(tolerance=1e-7, lmax=256)), []
    sky, design = channels_of(simulator_of(setup).draw(), "T"), design_of(setup.ilc_settings["T"])
    solve_on_grid = domains._solve_on_grid

    def watched(*arguments):
        grids.append(arguments)
        return solve_on_grid(*arguments)

    monkeypatch.setattr(domains, "_solve_on_grid", watched)
    result = native.solve_scale(design, 1, sky).kept.alm
    finest = solve_on_grid(*grids[0][:-1], 256)
    print([grid[-1] for grid in grids], lmax_holding(power(finest), 1e-7))
    assert len(grids) <= 3
    assert grids[-1][-1] < 1.6 * lmax_holding(power(finest), 1e-7)
    assert relative_rms(with_lmax(result, 256), finest) < 1e-7
