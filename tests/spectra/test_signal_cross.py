"""The signal times each other component: the sky's own correlation, and what the weights add."""

import healpy as hp
import numpy as np
import pytest

import nilcps
from cases import ground
from cases.ground import FOOTPRINT, config
from nilcps._figures.labels import budget_labels
from nilcps._spectra.budget import with_correlations
from support import assert_close, power_law

SKY = ground.draw(0)
SKY["cib"] = SKY["cib"] + 2 * SKY["tsz"]
MAPS = ground.observe(SKY, seed=1)


def analysed(keys=None, **changes):
    model = {"components": ground.as_model(SKY), "ilc": {"preserve": "tsz"}}
    return nilcps.analyse(config(MAPS, keys, **model | changes))


@pytest.fixture(scope="module")
def result():
    return analysed(
        bandpowers={"mask": {"latitude_cut_deg": 20}, "apodise_deg": 10, "bin_width": 20}
    )


def test_the_rows_add_up_to_the_released_ilc_bias(result):
    for name, budget in (("", result.budget()), ("bandpower_", result.bandpower_budget())):
        rows = result.table(f"{name}signal_cross")
        assert list(rows.component.unique()) == ["cmb", "cib", "noise"]
        assert_close(
            rows.groupby("ell_min").power.sum(), budget.query("part == 'ilc_bias'").power, 1e-9
        )
        assert_close(rows.sky + rows.weights, rows.power)
        assert not rows.query("component == 'noise'").sky.any()
        shown = with_correlations(budget, rows)
        assert "signal × cib (the sky's own)" in budget_labels(shown.part, shown.component)
        total = shown.query("part != 'total'").groupby("ell_min").power.sum()
        assert_close(total, budget.query("part == 'total'").power)


def test_the_skys_part_is_the_cross_spectrum_times_the_mean_response(result):
    weights, ghz = result.weights("model"), [c[0] for c in (ground.SPACE | ground.GROUND).values()]
    means = [[weights.weight_map("tsz", c, n, 128).mean() for c in range(5)] for n in range(4)]
    response = (means @ nilcps.spectral_response("cib", ghz)) @ weights.filters() ** 2
    spectrum = 2 * response * weights.beam() ** 2 * hp.alm2cl(SKY["tsz"], SKY["cib"])
    rows = result.table("signal_cross").query("component == 'cib'")
    bins = [np.arange(low, high + 1) for low, high in zip(rows.ell_min, rows.ell_max, strict=True)]
    assert_close(rows.sky, [np.average(spectrum[ell], weights=2 * ell + 1) for ell in bins], 1e-3)


def test_with_footprints_the_weights_add_little_to_a_strong_correlation():
    """The mean of a weight over the whole sky would mix the channels' sets."""
    result = analysed({"mask": FOOTPRINT, "lmin": 12}, bandpowers={"edges": [2, 36, 65]})
    rows = result.table("bandpower_signal_cross").query("ell_min == 36").set_index("component")
    assert abs(rows.weights["cib"]) < 0.1 * abs(rows.sky["cib"])


def test_independent_simulations_have_no_correlation_of_their_own():
    components = [*ground.as_model(SKY)[1::2], power_law("cib", 100)]
    rows = analysed(components=components).table("signal_cross")
    assert rows.power.all()
    assert not rows.sky.any()
