"""The needlet families, against their definitions."""

import numpy as np
import pytest
from scipy import integrate

from nilcps._config.load import validate
from nilcps._config.settings import IlcSettings
from nilcps._config.sky import NAMED_SEDS
from nilcps._setup.design import filters_of
from support import assert_mentions, refusal, small_config


def filters(lmax=100, **section):
    return filters_of(
        IlcSettings.from_config(
            validate(small_config(nside=64, lmax=lmax, needlets=section)), "needlet"
        )
    )


def test_standard_needlets_are_marinuccis():
    def bump(end):
        return integrate.quad(lambda t: np.exp(-1 / (1 - t**2)), -1, end)[0]

    def phi(t):
        return 1.0 if t <= 1 / 2 else 0.0 if t >= 1 else bump(1 - 4 * (t - 1 / 2)) / bump(1)

    expected = [[phi(ell / 2 ** (j + 1)) - phi(ell / 2**j) for ell in range(101)] for j in range(8)]
    expected[0][0] = 1
    np.testing.assert_allclose(filters(type="standard", width=2) ** 2, expected, atol=1e-8)


def test_mexican_needlets_have_their_shape_and_pass_every_multipole():
    result, ell = filters(type="mexican", width=1.3), np.arange(101)
    np.testing.assert_allclose(np.sum(result**2, axis=0), 1)
    for band in (8, 14):
        u = ell * (ell + 1) / 1.3 ** (2 * band + 2)
        # Over all j, the squares add up to ∫ u² e^(−2u) d ln u / (2 ln B).
        expected = u * np.exp(-u) * np.sqrt(8 * np.log(1.3))
        np.testing.assert_allclose(result[band, 8:], expected[8:], atol=1e-3)


def test_merged_bands_add_in_quadrature_and_later_ones_stay():
    single = filters(type="standard", width=2) ** 2
    np.testing.assert_allclose(
        filters(type="standard", width=2, merge=[4, 6]) ** 2,
        [single[:4].sum(0), single[4:6].sum(0), single[6], single[7]],
        atol=1e-12,
    )
    assert len(filters(type="standard", width=2, merge=[0, 4, 40])) == 2


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"needlets": {"type": "mexican"}}, ["needlets", "width"]),
        ({"needlets": {"type": "cosine", "peaks": [0], "width": 2}}, ["width", "Remove"]),
        ({"needlets": {"type": "standard", "width": 2, "merge": [3, 1]}}, ["merge", "Sort"]),
        ({"needlets": {"type": "standard", "width": 1.1}}, ["scale 1 is zero", "merge"]),
        (
            {"responses": [{"name": "a", "sed": NAMED_SEDS["radio"] | {"moment": "temperature2"}}]},
            ["moment"],
        ),
        ({"responses": [{"name": "a", "sed": {"type": "rsz"}}]}, ["electron_kev"]),
    ],
)
def test_refusals(changes, words):
    assert_mentions(refusal(small_config(**changes)), *words)
