"""Maps with and without Q and U."""

import healpy as hp
import numpy as np
import pytest
from pixell import curvedsky, enmap, utils

from cases.polarised_sky import TEB, polarised, random_alms
from nilcps._sphere.harmonics import to_complex
from support import assert_mentions, refusal, relative_rms, simulator_for, write_map

pytestmark = pytest.mark.usefixtures("workdir")


def in_car(alms):
    image = curvedsky.alm2map(
        alms, enmap.zeros((3, *(grid := enmap.fullsky_geometry(5 * utils.degree))[0]), grid[1])
    )
    enmap.write_map("m.fits", image)
    return {"unit": "K"}


def in_healpix(alms, convention="COSMO", order=(0, 1, 2)):
    stokes = hp.alm2map(alms, 16) * np.c_[[1, 1, -1 if convention == "IAU" else 1]]
    names = [f"{'IQU'[at]}_STOKES" for at in order]
    write_map(
        "m.fits",
        stokes[list(order)],
        "K",
        column_names=names,
        extra_header=[("POLCCONV", convention)],
    )
    return {}


FORMATS = {
    "healpix": in_healpix,
    "IAU": lambda alms: in_healpix(alms, "IAU"),
    "shuffled": lambda alms: in_healpix(alms, "IAU", (2, 0, 1)),
    "car": in_car,
    "alm": lambda alms: hp.write_alm("m.fits", list(alms)) or {"unit": "K"},
}


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_healpys_t_e_and_b(name):
    alms = random_alms(0)
    sky = simulator_for(polarised({"map": "m.fits"} | FORMATS[name](alms))).draw()["cmb"]
    assert relative_rms([to_complex(sky[field].alm[0]) for field in TEB], alms) < 1e-7


def test_a_map_of_one_column_is_unpolarised_but_maps_must_have_q_and_u():
    write_map("m.fits", hp.alm2map(random_alms(0)[0], 16), "K")
    config = polarised({"map": "m.fits"})
    assert list(simulator_for(config).draw()["cmb"]) == ["T"]
    assert_mentions(
        refusal(config | {"data": {"maps": dict.fromkeys("ab", "m.fits")}}), "m.fits has no Q and U"
    )
    only_tsz = config | {"fields": ["B"], "ilc": {"preserve": ["tsz"]}}
    assert "tSZ is not polarised" in refusal(only_tsz)


def test_a_components_maps_without_q_and_u_are_unpolarised_unless_only_some_lack_them():
    iqu = hp.alm2map(random_alms(0), 16)
    config = polarised({"map": write_map("iqu.fits", iqu, "K")})
    maps = dict.fromkeys("ab", write_map("t.fits", iqu[0], "K"))
    config["components"].append({"name": "cib", "maps": maps, "apply_beams": True})
    assert list(simulator_for(config).draw()["cib"]) == ["T"]
    maps["b"] = "iqu.fits"
    assert "t.fits has no Q and U" in refusal(config)
