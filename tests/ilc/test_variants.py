"""More maps of one signal."""

import numpy as np
import pytest

import nilcps
from cases import ground
from cases.ground import FOOTPRINT, config, solved
from nilcps._ilc import covariance
from support import assert_close, assert_mentions, refusal

SKY = ground.draw(0)
MAPS = ground.observe(SKY, seed=1)
DEPROJECTIONS = {"nocib": ["cib"], "nocmb": ["cmb"], "neither": ["cib", "cmb"]}
VARIANTS = {name: {"preserve": "tsz", "deproject": y} for name, y in DEPROJECTIONS.items()}
# The last scale starts beyond the reach of every kernel.
ILC = {"preserve": ["tsz"], "bias_tolerance": 0.01, "variants": VARIANTS}


@pytest.mark.parametrize("keys", [{}, {"mask": FOOTPRINT, "lmin": 12}], ids=["whole", "footprint"])
def test_a_variant_is_the_map_of_a_run_of_its_own(keys):
    weights = {"tolerance": 0}
    maps = solved(config(MAPS, keys, ilc=ILC, weights=weights))[2]
    for name, deproject in ({"tsz": []} | DEPROJECTIONS).items():
        ilc = ILC | {"variants": {}, "deproject": deproject}
        assert_close(
            maps.alm(name), solved(config(MAPS, keys, ilc=ilc, weights=weights))[2].alm("tsz"), 1e-8
        )


def test_variants_share_the_products_of_the_channels(monkeypatch):
    calls, products = [], covariance._pair_products
    monkeypatch.setattr(covariance, "_pair_products", lambda *a: calls.append(1) or products(*a))
    needlets = {"type": "cosine", "peaks": [0, 40, 65]}
    solved(config(MAPS, ilc=ILC | {"bias_tolerance": 0.004}, needlets=needlets))
    # One for each number of constraints where there are local means, and else one for all.
    assert len(calls) == 3 + 3 + 1


def test_each_variant_knows_its_signal(tmp_path):
    raw = config(MAPS, ilc=ILC, components=ground.as_model(SKY), bandpowers={"bin_width": 20})
    raw["bandpowers"] |= {"mask": {"latitude_cut_deg": 20}, "apodise_deg": 10}
    result = nilcps.analyse(raw)
    result.weights().save(tmp_path / "weights.npz")
    assert nilcps.Weights.load(tmp_path / "weights.npz").layout.signals["nocib"] == "tsz"
    for budget in (result.budget(), result.bandpower_budget()):
        signals = budget.query("part == 'signal'").pivot(
            index="ell_min", columns="p", values="power"
        )
        np.testing.assert_allclose(signals["neither"], signals["tsz"], rtol=1e-8)
        assert "tsz" not in budget.query("part == 'residual'").component.tolist()
    assert set(result.table("mask_effect").p) == {"tsz", *VARIANTS}


def test_a_variant_takes_what_it_leaves_out_from_its_signals_map():
    per_map = {"tsz": {"deproject": ["cib"]}}
    variants = {"same": {"preserve": "tsz"}, "plain": {"preserve": "tsz", "deproject": []}}
    maps = solved(config(MAPS, ilc=ILC | {"per_map": per_map, "variants": variants}))[2]
    assert_close(maps.alm("same"), maps.alm("tsz"), 1e-9)
    assert_close(maps.alm("plain"), solved(config(MAPS, ilc=ILC))[2].alm("tsz"), 1e-5)


@pytest.mark.parametrize(
    ("variants", "parts"),
    [
        ({"cib": {"preserve": "tsz"}}, ["ilc.variants", "cib is the name of"]),
        ({"y": {"preserve": "tzs"}}, ["ilc.variants.y.preserve", "tsz?"]),
        ({"y": {"preserve": "tsz", "deproject": "tsz"}}, ["tsz appears 2 times"]),
        (
            {"y": {"preserve": "tsz", "partial_deprojection": {"cib": 0.1}}},
            ["ilc.variants.y", "cib"],
        ),
    ],
)
def test_a_bad_variant(variants, parts):
    assert_mentions(refusal(config(MAPS, ilc={"variants": variants}), nilcps.check), *parts)
