"""The holes around a catalogue's clusters, and the model's halos in them."""

import healpy as hp
import numpy as np
import pandas as pd
import pytest

import nilcps
from cases.clusters import EDGES, HALOS, mock_of, y_config
from nilcps._analyses.inference.simulations import fiducial_simulation
from nilcps._config.load import validate
from nilcps._pipeline.ilc import ilc_of
from nilcps._pipeline.simulator import simulator_of
from nilcps._pipeline.workspace import workspace_of
from nilcps._setup.cluster_mask import cluster_holes
from nilcps._setup.masks import analysis_mask_of
from nilcps._setup.theory import make_theory
from nilcps._sky.halo_painting import HaloPopulation
from nilcps._sphere.harmonics import power
from support import NOISE, assert_mentions, channels, refusal, setup_of

pytestmark = pytest.mark.usefixtures("workdir")

BRIGHT = {"Y": [0.02, None]}
SIMULATED = {"simulate": "halos", "select": BRIGHT, "radius_arcmin": 240}


def masking(clusters, *components, **changes):
    config = y_config(*(components or (HALOS, NOISE)), **changes)
    config["bandpowers"] = config["bandpowers"] | {"mask_clusters": clusters}
    return config


def from_a_file(**keys):
    table = {"RA": [10, 200, 300], "DEC": [40, -89, 5], "T500": [60, 200, 10], "SNR": [9, 7, 3]}
    pd.DataFrame(table).to_csv("clusters.csv", index=False)
    select = {"select": {"SNR": [6, None]}, "model_select": {"Y": [0.15, None]}}
    return {"catalogue": "clusters.csv", "radius_arcmin": 120, "size": "T500", **select} | keys


@pytest.mark.parametrize("nside", [64, 512])
def test_the_holes_are_healpys_discs_in_the_maps_frame(nside):
    centre = hp.Rotator(coord="CG")(10, 40, lonlat=True)
    patch = {"cap_radius_deg": 20, "cap_centre_deg": centre.tolist()}
    bins = {"edges": [10, 65], "mask": patch if nside == 512 else None}
    setup = setup_of(masking(from_a_file(), nside=nside, frame="galactic", bandpowers=bins))
    plain = setup.analysis_mask.model_copy(update={"clusters": None})
    mask, outer = (
        analysis_mask_of(m, setup.instruments["T"]) for m in (setup.analysis_mask, plain)
    )
    inside, tapered = np.zeros((2, hp.nside2npix(nside)), bool)
    for direction, radius in (((10, 40), 5), ((200, -89), 12)):
        vector = hp.ang2vec(*hp.Rotator(coord="CG")(*direction, lonlat=True), lonlat=True)
        inside[hp.query_disc(nside, vector, np.radians(radius - 0.01))] = True
        tapered[hp.query_disc(nside, vector, np.radians(radius + 2.01))] = True
    values, expected = mask.whole(), np.ones(len(inside)) if outer is None else outer.whole()
    assert not values[inside].any()
    np.testing.assert_array_equal(values[~tapered], expected[~tapered])
    assert values[tapered & ~inside & (expected > 0)].mean() == pytest.approx(0.5, abs=0.06)


def test_the_model_has_halos_of_the_catalogues_sizes_in_the_holes_and_none_as_bright_elsewhere():
    setup = setup_of(masking(SIMULATED, data=mock_of()))
    holes = cluster_holes(setup.clusters)
    left, taken = (
        HaloPopulation(**make_theory(setup.theory_of(kind, "T", setup.config.components[0].halos)))
        for kind in ("halos", "masked_halos")
    )
    flux = (10_800 / np.pi) ** 2
    assert left.profiles[left.counts > 0, 0].max() < 0.02 / flux <= taken.profiles[:, 0].min()
    assert len(holes.radii) == pytest.approx(taken.counts.sum(), abs=4 * taken.counts.sum() ** 0.5)
    drawn = holes.halos(taken, np.random.default_rng(0))
    assert np.std(np.log(taken.angles[drawn.kinds] / holes.sizes)) < 0.15


def test_the_holes_take_the_mocks_own_clusters_and_the_terms_say_how():
    beams = {"channels": channels((90, 200, 1), (150, 200, 1)), "data": mock_of()}
    setup = setup_of(masking(SIMULATED, **beams))
    ilc, workspace = ilc_of(setup.ilc_settings), workspace_of(setup.workspace_settings, setup.edges)
    model = simulator_of(setup)
    data, sky = simulator_of(setup, "data").draw(), model.draw()

    def bandpowers(components, name):
        return workspace.bandpowers(ilc.fit(components).apply({name: components[name]}))[0]

    assert bandpowers(data, "tsz").sum() == pytest.approx(
        bandpowers(sky, "tsz").sum(), rel=0.2, abs=0
    )
    terms = fiducial_simulation(model, 0, setup.components, ilc, workspace, None).terms[2]
    clusters = sky["masked_clusters"]["T"].alm[0]
    unmasked = np.add.reduceat(power(clusters) / workspace.coupling.beams[0] ** 2, EDGES[:-1])
    # What MASTER predicts is the clusters' whole power, and the other terms take it away.
    np.testing.assert_allclose(terms[0], unmasked / np.diff(EDGES), rtol=0.5)
    assert (np.abs(terms.sum(axis=0)) < 0.002 * terms[0])[:-1].all()  # The band limit rings.
    assert (terms[2] < -terms[0]).all()


def test_a_stack_leaves_the_holes_out_unless_it_has_its_own_mask():
    clusters = from_a_file()
    stack = {"catalogue": "clusters.csv", "radii_arcmin": [200]}
    stacks = [stack | {"name": "shared"}, stack | {"name": "own", "mask": {"latitude_cut_deg": 1}}]
    table = nilcps.analyse(masking(clusters, stacks=stacks, frame="equatorial")).table("stacks")
    # Two clusters lie in the holes, and the third beside the equator.
    assert dict(zip(table.name, table.objects, strict=True)) == {"shared": 1, "own": 2}


def test_the_config_that_a_run_records_is_the_same_config():
    config = validate(masking(SIMULATED, HALOS | {"amplitude": 3}, NOISE))
    assert config.component_names == ["tsz", "noise", "masked_clusters"]
    assert config.components[-1].amplitude == 3
    assert (
        validate(config.model_dump(mode="json", exclude_none=True)).components == config.components
    )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"model_select": None}, ["cannot be cut by SNR", "model_select"]),
        ({"model_select": None, "select": None}, ["must be cut", "model_select"]),
        ({"simulate": "halos"}, ["either a catalogue"]),
        ({"size": "DEC"}, ["size", "0 or less"]),
        ({"size": "R500"}, ["mask_clusters", "R500"]),
        ({"size_factor": 20, "radius_arcmin": 1500}, ["holes add up", "arcmin"]),
    ],
)
def test_a_mask_that_cannot_be_meant_is_refused(keys, words):
    assert_mentions(refusal(masking(from_a_file(**keys), data=mock_of())), *words)


def test_a_cut_that_takes_far_more_of_the_model_is_warned_of(caplog):
    nilcps.check(masking(from_a_file(), data=mock_of()))
    assert "cut alike" not in caplog.text
    nilcps.check(masking(from_a_file(model_select={"Y": [0.005, None]}), data=mock_of()))
    assert "the catalogue has 2 clusters" in caplog.text
