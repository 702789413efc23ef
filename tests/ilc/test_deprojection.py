"""Partial deprojection, and a set of constraints for each map."""

import healpy as hp
import numpy as np

import nilcps
from cases.four_channels import (
    GHZ,
    LMAX,
    best_weights,
    config,
    from_maps,
    response,
    weights,
    white_sky,
)
from nilcps._config.load import validate
from support import relative_rms


class TestDeprojection:
    def test_a_partial_one_is_the_least_variance_with_that_response(self):
        sky = white_sky(0, 1e-6, 4) + np.outer(response("dust_dbeta"), white_sky(9, 1e-4))
        names = ["dust", "dust_dbeta"]
        ilc = {"domain": "pixel", "deproject": names, "partial_deprojection": {"Dust_dBeta": 0.01}}
        result = nilcps.analyse(from_maps(ilc, sky=sky))
        responses = np.array([response(name) for name in ("cmb", *names)])
        expected = best_weights(np.cov(sky), responses, [1, 0, 0.01])
        np.testing.assert_allclose(weights(result, scale=0)[:, 0], expected, atol=2e-3)
        np.testing.assert_allclose(
            responses @ weights(result, scale=0)[:, 0], [1, 0, 0.01], atol=1e-9
        )

    def test_each_map_is_as_if_it_were_solved_alone(self):
        per_map = {
            "cmb": {"deproject": ["tsz", "dust"], "partial_deprojection": {"dust": 0.02}},
            "tsz": {"deproject": [["cmb"], [], ["cib"]]},
            "ksz": {"deproject": ["mu", "free_free"]},
        }
        together = nilcps.analyse(config({"preserve": list(per_map), "per_map": per_map}))
        assert together.closure_error < 1e-9
        for p, keys in per_map.items():
            alone = nilcps.analyse(config({"preserve": [p]} | keys))
            assert relative_rms(together.ilc_map(p), alone.ilc_map(p)) < 1e-3
        # In their cross-spectrum, the dust is what each map leaves of it.
        np.testing.assert_allclose(response("dust") @ weights(together), 0.02, rtol=1e-6)
        cross = together.total.query("p == 'cmb' and q == 'ksz'").analytic
        maps = together.ilc_map("cmb"), together.ilc_map("ksz")
        np.testing.assert_allclose(cross[2:], hp.anafast(*maps, lmax=LMAX)[2:], rtol=1e-3)

    def test_a_label_overrules_a_name_and_a_name_its_field(self):
        ilc = {
            "preserve": ["cmb", "ksz"],
            "per_field": {"E": {"deproject": ["dust"]}},
            "per_map": {"cmb": {"deproject": ["cib"]}, "CMB_b": {"deproject": []}},
        }
        result = validate(config(ilc, fields=["E", "B"]))
        removed = [list(result.deprojected_in(f, p)[0]) for p, f in result.layout.maps.values()]
        assert removed == [["cib"], ["dust"], [], []]

    def test_decompose_takes_a_response_that_only_one_map_names(self):
        given = [1, 2, 4, 9]
        result = nilcps.decompose(
            {"sky": white_sky(0, 1e-6, 4)},
            frequencies_ghz=GHZ,
            filters=np.ones((1, LMAX + 1)),
            preserve="cmb",
            responses={"dust": given},
            ilc={"per_map": {"cmb": {"deproject": ["dust"]}}},
        )
        np.testing.assert_allclose(given @ weights(result, scale=0), 0, atol=1e-9)
