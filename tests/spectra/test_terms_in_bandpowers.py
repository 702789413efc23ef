"""The six terms add up to the bandpowers."""

import numpy as np
import pytest

from cases.white_skies import NSIDE, WHITE, Pipeline, flat, sky_of
from nilcps._spectra.windowed_terms import term_bandpowers
from support import NOISE, channels, heights, power_law

pytestmark = pytest.mark.usefixtures("workdir")

SOFT = np.clip(2 * np.abs(heights(NSIDE)) - 0.3, 0, 1)


@pytest.mark.parametrize(
    ("mask", "bandpowers"),
    [(None, {"mask": SOFT}), (SOFT, {"apodise_deg": 20}), (SOFT, {})],
    ids=["analysis", "both", "input"],
)
def test_the_terms_sum_to_the_cross_split_bandpowers_under_any_mask(mask, bandpowers):
    dust = {"name": "dust", "simulate": "dust", "amplitude": 10}
    config = sky_of(power_law("cmb", 1000), dust, NOISE, splits=3, fields=["T", "E"], mask=mask)
    config |= {"channels": channels((90, 200, 900), (220, 200, 900))}
    config["needlets"]["peaks"] = [0, 10, 20, 33]
    config["bandpowers"] |= bandpowers
    pipeline = Pipeline(config)
    sky = pipeline.simulator.draw()
    weights = pipeline.ilc.fit(sky)
    terms = term_bandpowers(sky, weights.scales, pipeline.coupling, pipeline.setup.layout)
    result = pipeline.measured(sky, weights)["cross_split"]
    assert (
        np.abs((terms.sum(axis=(0, 1)) - result.power.ravel()) / result.error.ravel()).max() < 1e-9
    )
    # The signal passes whole, so MASTER is all of it.
    assert np.abs(terms[0, 1:]).max() < 1e-9 * np.abs(terms[0, 0]).max()


@pytest.mark.parametrize("key", ["mask", "bandpowers"])
def test_master_is_the_whole_mean_of_a_sky_that_the_weights_have_not_seen(key):
    config = sky_of(flat("cmb", WHITE), flat("tsz", WHITE) | {"unit": None}, NOISE)
    config |= {
        "channels": channels((90, 0, 100), (220, 0, 100)),
        "components": config["components"],
    }
    config["bandpowers"]["edges"] = [10, 24]
    config |= (
        {"mask": SOFT} if key == "mask" else {"bandpowers": config["bandpowers"] | {"mask": SOFT}}
    )
    pipeline = Pipeline(config)
    (scale,) = pipeline.ilc.fit(pipeline.simulator.draw()).scales["T"]
    ripple = 4 * np.eye(scale.alm.shape[-1])[1] + 3 * np.eye(scale.alm.shape[-1])[6]
    scale.alm[0] += np.outer([1, -1], ripple)
    skies = ({"noise": pipeline.simulator.draw(n)["noise"]} for n in range(1, 61))
    terms = np.mean(
        [
            term_bandpowers(s, {"T": [scale]}, pipeline.coupling, pipeline.setup.layout)[0]
            for s in skies
        ],
        axis=0,
    )
    assert terms[0, 0] / terms.sum() == pytest.approx(1, abs=0.04)
