"""The correction of E-to-B leakage."""

import healpy as hp
import numpy as np
import pytest

import nilcps
from cases.polarised_sky import polarised, random_alms
from support import channels, heights, small_config, write_map

pytestmark = pytest.mark.usefixtures("workdir")


@pytest.mark.parametrize("apodised_input", [False, True])
def test_on_a_cap_e_does_not_leak_and_b_comes_back(apodised_input):
    config = small_config(nside=128, lmax=256, fields=["E", "B"], cosmology={"r": 0.01})
    config |= {
        "channels": channels((150, 0, 0)),
        "components": [{"name": "cmb", "simulate": "cmb"}],
    }
    config["bandpowers"] = {"apodise_deg": 10, "edges": [2, 30, 50, 75, 100, 150, 200, 257]}
    distance = np.degrees(np.arcsin(heights(128)) - np.arcsin(0.76))
    mask = np.sin(np.pi / 2 * np.clip(distance / 3, 0, 1)) ** 2 if apodised_input else distance > 0
    result = nilcps.analyse(config | {"mask": write_map("cap.fits", mask)})
    assert result.closure_error < 1e-9
    leakage = (
        result.bandpower_budget().query("part == 'leakage' and 30 <= ell_min < 200").equivalent_r
    )
    change = result.table("mask_effect").query("p == 'cmb_B' and 50 <= ell_min < 200").change
    print(f"leak as r: {leakage.abs().max():.1e}, change of B: {change.abs().max():.3f}")
    assert len(leakage) == 5
    assert leakage.abs().max() < 1e-4
    assert change.abs().max() < 0.05
    signal = result.table("equivalent_r").query("part == 'signal'").r.item()
    assert 0.01 < signal < 0.1


def test_the_leakage_line_is_what_a_sky_of_pure_e_leaves():
    alms = random_alms(0, 40)
    config = polarised(
        {"map": "m.fits"}, nside=32, lmax=40, fields=["B"], mask={"cap_radius_deg": 70}
    )
    config |= {"channels": channels((150, 0, 0)), "bandpowers": {"edges": [2, 20, 41]}}
    budgets = []
    for kept in ([1, 1, 1], [1, 1, 0]):
        write_map("m.fits", hp.alm2map(alms * np.c_[kept], 32), "K")
        result = nilcps.analyse(config)
        budgets.append(result.bandpower_budget())
    np.testing.assert_allclose(
        budgets[0].query("part == 'leakage'").power,
        budgets[1].query("part == 'total'").power,
        rtol=1e-5,
    )
    assert "unreliable near the edge" in result.warnings[0]
    assert "cannot be trusted at ℓ = 2 to 40" in result.warnings[-1]
