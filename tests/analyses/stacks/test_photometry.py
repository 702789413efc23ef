"""Stacks against sums over fine pixels, and which objects they keep."""

import healpy as hp
import numpy as np
import pandas as pd
import pytest

import nilcps
from cases.tracers import SKY, beam, maps_of, solved, true_y, with_a_model
from support import assert_close, assert_mentions, refusal, setup_of, shared
from tracer_skies import TSZ

pytestmark = pytest.mark.xdist_group("cross")

RADII = [300, 500]
OBJECTS = (
    SKY["clusters"]
    .query("-20 < DEC < 40")[:40]
    .assign(W=np.arange(1.0, 41), V=np.sin(np.arange(40)) + 3)
)


def stack_of(catalogue, radii=RADII, y=None, **keys):
    tables = nilcps.stack(
        solved()[0], maps_of(true_y() if y is None else y), catalogue, radii, **keys
    )
    return {name: table.query("p == 'tsz'") for name, table in tables.items()}


@pytest.fixture(scope="module")
def in_pixels():
    """Of each object, with shape (object, radius)."""
    fine = hp.alm2map(hp.almxfl(SKY["y"], beam()), 512)

    def photometry(vector, arcmin):
        disc, whole = (
            fine[hp.query_disc(512, vector, np.radians(n * arcmin / 60))] for n in (1, 2**0.5)
        )
        ring = (whole.sum() - disc.sum()) / (len(whole) - len(disc))
        return (disc.mean() - ring) * np.pi * arcmin**2

    vectors = hp.ang2vec(OBJECTS.RA.to_numpy(), OBJECTS.DEC.to_numpy(), lonlat=True)
    return np.array([[photometry(vector, radius) for radius in RADII] for vector in vectors])


def test_a_stack_is_the_weighted_mean_of_photometry_in_fine_pixels(in_pixels):
    is_peak = in_pixels[:, 0] > 0
    table = stack_of(OBJECTS[is_peak], weight="W")["stacks"]
    assert list(table) == ["sky", "name", "p", "radius_arcmin", "value", "error", "objects"]
    np.testing.assert_allclose(
        table.value, np.average(in_pixels[is_peak], axis=0, weights=OBJECTS.W[is_peak]), rtol=0.003
    )


def test_velocities_give_schaans_estimator(in_pixels):
    v = OBJECTS.V - OBJECTS.V.mean()
    expected = -v.std(ddof=0) * (v @ in_pixels) / (0.7 * v @ v)
    table = stack_of(OBJECTS, velocity="V", velocity_correlation=0.7)["stacks"]
    np.testing.assert_allclose(table.value, expected, rtol=0.003)


def test_the_covariance_of_objects_far_apart_is_that_of_their_mean(in_pixels):
    tables = stack_of(OBJECTS[:16])
    assert_close(
        tables["stack_covariance"].query("q == 'tsz'").covariance,
        np.cov(in_pixels[:16].T).ravel() / 16,
        0.003,
    )


def test_one_object_has_the_scatter_of_the_map():
    ra, dec = hp.pix2ang(8, np.arange(150, 600), lonlat=True)
    many = stack_of({"RA": ra[: 16 * 28 : 28], "DEC": dec[: 16 * 28 : 28]})["stacks"]
    single = stack_of(OBJECTS[:1], angle_unit="deg")["stacks"]
    np.testing.assert_allclose(single.error, 4 * many.error, rtol=0.35)


def test_an_object_counts_only_where_its_ring_fits_into_the_mask():
    cap = {"cap_radius_deg": 60, "cap_centre_deg": [0, 90]}
    radii = np.array([600, 900])
    rings = np.sqrt(2) * radii / 60
    dec = 30 + np.array([-5, rings[0] - 2.5, rings[1] - 2.5, rings[1] + 2.5, 50])
    tables = stack_of({"RA": 100 + 0 * dec, "DEC": dec}, radii, mask=cap)
    assert tables["stacks"].objects.tolist() == [3, 2]
    assert (abs(tables["null_stacks"].value) < 3 * tables["null_stacks"].error).all()
    south = {"RA": [100.0], "DEC": [-80.0]}
    assert_mentions(refusal(south, stack_of), "none of the 1 objects", "radii_arcmin")


def test_objects_in_filled_holes_are_left_out_and_a_flat_mask_is_undone():
    holes = np.ones(12 * 16**2)
    holes[hp.ang2pix(16, OBJECTS.RA.iloc[0], OBJECTS.DEC.iloc[0], lonlat=True)] = 0
    maps = np.repeat(np.outer(TSZ, true_y())[:, None], 2, axis=1)

    def table(**keys):
        ilc = nilcps.Ilc.from_config(SKY.config() | keys)
        return nilcps.stack(ilc, ilc.fit(SKY.maps).apply(maps), OBJECTS, RADII)["stacks"][:2]

    assert table(inpaint=holes).objects.tolist() == [39, 39]
    assert_close(
        table(mask=np.full(len(holes), 0.5)).value, stack_of(OBJECTS)["stacks"].value, 1e-3
    )


def test_the_picture_has_north_up_and_east_at_higher_longitudes():
    source = hp.ang2vec(104.0, 2.0, lonlat=True)
    y = np.exp((source @ hp.pix2vec(16, np.arange(12 * 16**2)) - 1) / 0.01)
    picture = stack_of({"RA": [100.0], "DEC": [0.0]}, [300], 1e-5 * y)["stack_pictures"]
    peak = picture.iloc[picture.value.argmax()]
    np.testing.assert_allclose([peak.east_arcmin, peak.north_arcmin], [240, 120], atol=25)


def test_the_budget_adds_up_and_each_row_is_that_components_own_stack():
    entry = {"name": "objects", "catalogue": SKY["clusters"], "radii_arcmin": RADII}
    result = nilcps.analyse(with_a_model() | {"stacks": [entry]})
    budget, table = result.table("stack_budget"), result.table("stacks")
    assert list(budget) == ["name", "p", "y", "term", "radius_arcmin", "value"]
    assert table.objects.iloc[0] > table.objects.iloc[1]
    assert_close(
        budget.groupby(["p", "radius_arcmin"], sort=False).value.sum(),
        table.query("sky == 'data'").value,
        1e-7,
    )
    cib = solved()[1].apply(np.repeat(SKY["components"]["cib"][:, None], 2, axis=1))
    alone = nilcps.stack(solved()[0], cib, SKY["clusters"], RADII)["stacks"]
    assert_close(
        budget.query("y == 'cib'").groupby(["p", "radius_arcmin"], sort=False).value.sum(),
        alone.value,
        1e-6,
    )
    assert result.plot_stack_budget().axes


@pytest.mark.slow
def test_plancks_clusters_are_found_in_the_real_sky(monkeypatch):
    """Photometry in healpy's pixels gives 0.0105 ± 0.0021."""
    monkeypatch.chdir(shared("reference/planck"))
    rows = nilcps.analyse("config.yaml").table("stacks").query("p == 'tsz' and radius_arcmin == 60")
    assert rows.objects.item() == 258
    np.testing.assert_allclose([rows.value.item(), rows.error.item()], [0.0105, 0.0021], atol=2e-4)


def test_an_ilc_with_a_catalogue_in_memory_is_saved(tmp_path):
    entry = {
        "name": "objects",
        "catalogue": pd.DataFrame(OBJECTS).assign(NAME="a"),
        "radii_arcmin": RADII,
    }
    nilcps.Ilc.from_config(SKY.config() | {"stacks": [entry]}).save(tmp_path / "ilc.npz")
    saved = nilcps.Ilc.load(tmp_path / "ilc.npz").preparation.config.stacks[0].catalogue
    assert_close(saved.values["DEC"], OBJECTS.DEC)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"radii_arcmin": [500, 300]}, ["must rise"]),
        ({"velocity_correlation": 0.5}, ["without velocity"]),
        ({"velocity": "RA", "catalogue": OBJECTS.assign(RA=100.0)}, ["one velocity"]),
        ({"catalogue": None}, ["either catalogue"]),
    ],
)
def test_keys_that_do_not_fit_are_refused(keys, words):
    entry = {"name": "objects", "catalogue": OBJECTS, "radii_arcmin": RADII} | keys
    assert_mentions(refusal(SKY.config() | {"stacks": [entry]}, setup_of), *words)
