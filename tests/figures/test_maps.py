"""Pictures of maps."""

from itertools import combinations

import healpy as hp
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from pixell import curvedsky

import nilcps
from cases import ground
from nilcps._analyses.channels.figures import mean_weights_figure
from nilcps._analyses.channels.map_figures import channel_sets_figure
from nilcps._figures.maps import clean_maps_figure, weight_maps_figure
from nilcps._figures.style import Style
from nilcps._figures.views import view_of
from nilcps._layout import Layout
from nilcps._pipeline.ilc import ilc_of
from nilcps._sphere.harmonics import alm_size, from_complex
from support import assert_close, setup_of, small_config

STYLE = Style({"tsz": "1", "cmb": "K"}, Layout({"T": ["tsz"]}))


def words(figure):
    return [text.get_text() for text in figure.axes[0].texts]


def overlapping(figure):
    renderer = FigureCanvasAgg(figure).get_renderer()
    texts = [*figure.axes[0].texts, *figure.texts]
    boxes = [(text.get_text(), text.get_window_extent(renderer)) for text in texts]
    return [(a, b) for (a, first), (b, second) in combinations(boxes, 2) if first.overlaps(second)]


@pytest.mark.parametrize("centre", [[0, -20], [200, 50], [10, -88]])
def test_a_patch_fills_its_picture_and_shows_the_sky_that_is_there(centre):
    mask = {"cap_radius_deg": 12, "cap_centre_deg": centre}
    view = view_of(setup_of(small_config(nside=32, lmax=64, mask=mask)).metadata.patch)
    vectors = hp.ang2vec(*view.directions.reshape(-1, 2).T)
    in_cap = vectors @ hp.ang2vec(*centre, lonlat=True) > np.cos(np.radians(12))
    assert in_cap.mean() > 0.15
    alm = ground.draw(0)["cmb"]
    expected = curvedsky.alm2map_pos(alm, loc=view.directions, epsilon=1e-12)
    assert_close(view.image(from_complex(alm)), expected, 1e-9)
    longitudes, colatitudes = np.unwrap(view.directions[0, :, 1]), view.directions[:, 0, 0]
    assert (np.diff(longitudes) < 0).all()
    assert (np.diff(colatitudes) < 0).all()


def test_most_of_the_sky_keeps_mollweides_projection():
    assert setup_of(small_config(mask={"latitude_cut_deg": 20})).metadata.patch is None


def test_a_signed_map_has_zero_in_the_middle_of_its_scale():
    pixels = np.exp(hp.alm2map(ground.draw(0)["tsz"], 32) / 2e-7) - 1.5
    alm = from_complex(hp.map2alm(pixels, 64))
    low, high, middle = words(clean_maps_figure(STYLE, "data", alm[None], None))[1:]
    assert (low, middle) == (f"−{high}", "0")


def test_no_labels_overlap_among_many_channels():
    rng = np.random.default_rng(0)
    scales = [1.234e-5 * rng.normal(size=(12, alm_size(4))) for _ in range(2)]
    names = [f"act_dr6_night_pa{n}_f150" for n in range(12)]
    assert overlapping(weight_maps_figure(STYLE, "tsz", names, scales)) == []


def test_the_report_shows_which_channels_serve_and_their_mean_weights():
    maps = ground.observe(ground.draw(0), seed=1)
    raw = ground.config(maps, {"mask": ground.FOOTPRINT, "lmin": 12})
    figure = channel_sets_figure(STYLE, ilc_of(setup_of(raw).ilc_settings))
    space, both = ", ".join(ground.SPACE), ", ".join(ground.NAMES)
    assert words(figure) == ["scales 0 to 1", space, "scales 2 to 3", space, both]
    assert overlapping(figure) == []
    result = nilcps.analyse(raw)
    table, weights = result.table("mean_weights"), result.weights()
    means = [weights.weight_map("tsz", "g090", scale, 64).mean() for scale in range(4)]
    curve = table.query("p == 'tsz' and channel == 'g090'").weight
    np.testing.assert_allclose(curve, means @ weights.filters() ** 2, rtol=0.01)
    assert len(mean_weights_figure(STYLE, table).legends[0].texts) == 5
