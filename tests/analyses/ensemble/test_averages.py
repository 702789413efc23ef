import numpy as np
import pandas as pd
import pytest

import nilcps
from nilcps._analyses.ensemble.moments import IlcLegs, combine, ensemble_terms, realisation_moments
from nilcps._ilc.needlets import gaussian_needlets
from nilcps._spectra.budget import error_budget, master_error
from nilcps._sphere.grid import Grid
from nilcps._sphere.harmonics import cross_spectra, filtered, mean
from nilcps._terms.explicit import wigner_sum
from nilcps._terms.legs import summed_legs
from support import DUST, KEYS, closure_error, rough_sky, small_config, terms_of


def test_the_ensemble_terms_follow_their_definition():
    """One channel and one scale, with every average taken literally over the skies."""
    lmax, grid = 5, Grid(15)
    window = gaussian_needlets([1500], lmax)[0]
    rng = np.random.default_rng(0)
    skies = [rough_sky(rng, lmax, lmax, [window], channels=1) for _ in range(4)]
    for components, _ in skies:
        components["one"].mixing[:] = 1

    def leg(name, p):
        a = np.array([filtered(components[name].alm[0], window) for components, _ in skies])
        w = np.array([scales[0].alm[p, 0] for _, scales in skies])
        da, dw = a.copy(), w.copy()
        da[:, 0] -= a[:, 0].mean()
        dw[:, 0] -= w[:, 0].mean()
        product = grid.analyse(grid.synthesise(da) * grid.synthesise(dw), lmax)
        return a, w, da, dw, product, mean(a).mean(), mean(w).mean()

    def spectrum(first, second):
        return np.mean([cross_spectra(*pair) for pair in zip(first, second, strict=True)], axis=0)

    def master(first, second, third, fourth):
        return wigner_sum(np.outer(spectrum(first, second), spectrum(third, fourth)))

    a, w, da, dw, p, a_mean, w_mean = leg("one", 0)
    a2, w2, da2, dw2, p2, a2_mean, w2_mean = leg("each", 1)
    offset, offset2 = a_mean * w_mean, a2_mean * w2_mean
    monopole = offset * mean(p2).mean() + offset2 * mean(p).mean() - offset * offset2
    expected = [
        master(a, a2, w, w2),
        master(a, w2, w, a2),
        w_mean * spectrum(da, p2) + w2_mean * spectrum(da2, p),
        a_mean * spectrum(dw, p2) + a2_mean * spectrum(dw2, p),
        spectrum(p, p2) - master(da, da2, dw, dw2) - master(da, dw2, dw, da2),
        4 * np.pi * monopole * (np.arange(lmax + 1) == 0),
    ]

    ilcs = [
        IlcLegs([summed_legs(component, scales) for component in sky.values()], scales)
        for sky, scales in skies
    ]
    moments = combine(*((1 / 4, realisation_moments(ilc, ilc)) for ilc in ilcs))
    blocks = ensemble_terms(moments, [[np.ones((1, 1))] * 2] * 2, [window[None]] * 2)
    np.testing.assert_allclose(blocks[0][1].stacked()[:, 0, 1], window**2 * expected, atol=1e-12)


def run_ensemble(raw, seed, realisations):
    result = nilcps.analyse(raw | {"seed": seed, "realisations": realisations})
    return result.table("ensemble"), result.table("ensemble_budget")


def test_terms_of_one_set_of_skies_predict_the_direct_spectra_of_another(workdir):
    config = small_config()
    config["components"].append(DUST | {"contrast": 0.5})
    first, _ = run_ensemble(config, 0, 100)
    second, _ = run_ensemble(config, 1, 100)
    assert closure_error(first) < 1e-10
    both = first.merge(second, on=KEYS, suffixes=("", "_other")).query("ell >= 2 and y <= z")
    pulls = (both.analytic - both.direct_other) / np.hypot(
        both.analytic_error, both.direct_error_other
    )
    assert pulls.abs().max() < 4
    # Errors that were too large would pass the line above.
    assert 0.7 < pulls.std() < 1.3


def test_the_bias_of_a_harmonic_ilc_is_channels_minus_one_over_modes(workdir):
    config = small_config(nside=8, lmax=15, budget={"bin_width": 4})
    ell = np.arange(16)
    np.savetxt("flat.txt", np.c_[ell, np.full(16, 100.0)])
    config["components"][0]["spectrum"] = "flat.txt"
    config["channels"].append({"name": "c", "frequency_ghz": 30, "noise_uk_arcmin": 9000})
    config["ilc"] |= {"domain": "harmonic", "bin_width": 4}
    _, budget = run_ensemble(config, 0, 300)
    # The first bin of the budget lacks the monopole and the dipole, which the ILC's own bin has.
    signal, bias = (
        budget.query(f"part == '{part}' and ell_min >= 4") for part in ("signal", "ilc_bias")
    )
    one_order = bias.power.to_numpy() / 2 / signal.power.to_numpy()
    error = bias.power_error.to_numpy() / 2 / signal.power.to_numpy()
    expected = -(3 - 1) / bias.modes.to_numpy()
    assert np.all(error < 0.1 * -expected)
    assert np.all(np.abs(one_order - expected) < 3.5 * error)


def test_the_budget_sorts_the_terms_into_parts_that_sum_to_the_total(workdir):
    config = small_config()
    config["components"].append(DUST)
    terms = terms_of(config)
    budget = error_budget(terms, {"cmb": "cmb"}, ["noise"], bin_width=6)
    assert budget.query("part == 'total'")[["ell_min", "ell_max", "modes"]].to_numpy().tolist() == [
        [2, 5, 32],
        [6, 12, 133],
    ]
    last = budget[budget.ell_min == 6].set_index("part")
    rows = terms[terms.ell >= 6]

    def average(query, column="analytic"):
        chosen = rows.query(query)
        return (chosen[column] * (2 * chosen.ell + 1)).sum() / 133

    expected = pd.Series(
        {
            "signal": average("y == z == 'cmb'"),
            "residual": average("y == z == 'dust'"),
            "noise": average("y == z == 'noise'"),
            "ilc_bias": 2 * average("y == 'cmb' and z != 'cmb'"),
            "contaminant_cross": 2 * average("y == 'dust' and z == 'noise'"),
        }
    )
    expected["total"] = expected.sum()
    np.testing.assert_allclose(last.power[expected.index], expected, rtol=1e-10)
    missed = abs(average("ell > 0", "aa_ww") / expected["total"] - 1)
    assert master_error(last.reset_index())["cmb"]["total"] == pytest.approx(missed)
