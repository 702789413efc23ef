"""The comparison of deprojections."""

import numpy as np
import pytest

import nilcps
from cases.four_channels import GHZ, config
from nilcps._analyses.deprojections.choice import least_bias
from support import NOISE, channels, power_law


class TestChoice:
    """Noise hides the dust in single modes, so the ILC leaves it, and it adds up over the bins."""

    CHOICES = ([], ["dust"], ["dust", "dust_dbeta", "tsz"], {"dust": 0.2})

    def table(self, dust, **changes):
        sky = [power_law("cmb", 1, 2), power_law("dust", dust, 2), NOISE]
        keys = {"data": {"mock": {"components": sky}}, "compare_deprojections": self.CHOICES}
        raw = config({"domain": "pixel"}, components=sky, bandpowers={"bin_width": 16}, **keys)
        raw["channels"] = channels(
            *((ghz, 0, noise) for ghz, noise in zip(GHZ, (200, 200, 400, 4000), strict=True))
        )
        return nilcps.analyse(raw | changes).table("deprojection_choice").set_index("deproject")

    def test_the_models_bias_is_its_residual(self):
        model = self.table(300).query("sky == 'model'")
        assert model.index[model.best].tolist() == ["dust"]
        assert model.bias["dust"] == pytest.approx(0, abs=1e-12)
        assert model.bias["dust=0.2"] == pytest.approx(0.2**2 * 300, rel=0.2, abs=0)

    @pytest.mark.parametrize("splits", [1, 2])
    def test_the_data_alone_choose_well_and_never_the_noisiest(self, splits):
        for dust, right in ((1e-6, "nothing"), (300, "dust")):
            skies = [self.table(dust, splits=splits, seed=n, components=[]) for n in range(12)]
            best = [sky.index[sky.best][0] for sky in skies]
            assert best.count(right) >= 10
            assert set(best) <= {"nothing", "dust"}
        known = self.table(300, splits=splits).query("sky == 'model'").bias["nothing"]
        assert 0.5 * known < np.mean([sky.bias["nothing"] for sky in skies]) < 1.2 * known

    def test_a_chance_excess_over_a_very_noisy_ilc_shows_no_bias(self):
        covariances = np.array([1.0, 1e4])[:, None, None]
        assert least_bias(np.ones(1), 0, np.array([[0], [-300.0]]), covariances) == 0
        assert least_bias(np.ones(1), 0, np.array([[0], [-900.0]]), covariances) > 700
