"""Catalogues in the forms in which they are published."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.cosmology import FlatLambdaCDM
from astropy.table import Table

from nilcps._analyses.stacks.config import StackSource
from nilcps._pipeline.notebook.arguments import with_arrays
from nilcps._setup.catalogues import objects_of
from support import assert_mentions, refusal, shared

pytestmark = pytest.mark.usefixtures("workdir")

RA, DEC = np.array([10.5, 200.25, 359.0]), np.array([-0.5, 45.0, -80.75])
PLACES = SkyCoord(RA, DEC, unit="deg")
EXPECTED = np.radians(np.column_stack([90 - DEC, RA]))


def read(catalogue, run="equatorial", **keys):
    section = StackSource.model_validate(with_arrays({"catalogue": catalogue} | keys, "stack"))
    return objects_of(section, run, velocity=section.velocity)


def text(header, row, name="objects.txt", ra=RA, dec=DEC):
    content = "\n".join([*header, *(row.format(a, d) for a, d in zip(ra, dec, strict=True))]) + "\n"
    Path(name).write_bytes((gzip.compress if name.endswith(".gz") else bytes)(content.encode()))
    return name


def table(name, form=None, **columns):
    Table(columns).write(name, format=form)
    return name


def npz(**columns):
    np.savez("objects.npz", **columns)
    return "objects.npz"


FORMS = {
    "csv": lambda: text(["RA,DEC"], "{},{}"),
    "gzip": lambda: text(["ra,dec"], "{},{}", "objects.csv.gz"),
    "names in a comment": lambda: text(["# A survey", "# RADeg decDeg"], "{} {}"),
    "a title": lambda: text(["The RA and Dec of clusters", ",", "RA,DEC"], "{},{}"),
    "old line ends": lambda: text(["RA,DEC\r1,nan"], "{},{}"),
    "text beside": lambda: text(["name,Ra,Dec,z"], '"ACT-CL J0001, b",{},{},'),
    "units in brackets": lambda: text(["RA [deg]\tDec (deg)"], "{}\t{}"),
    "byte order mark": lambda: text(["\ufeffRA;DEC"], "{};{}"),
    "VizieR": lambda: text(["#Table", "", "_RAJ2000|_DEJ2000", "deg|deg", "---|---"], "{}|{}"),
    "SExtractor": lambda: table("objects.fits", ALPHA_J2000=RA, DELTA_J2000=DEC),
    "negative longitudes": lambda: table("objects.fits", ra=RA - 360, dec=DEC),
    "stated radians": lambda: table(
        "o.fits", RA=PLACES.ra.rad * units.rad, DEC=PLACES.dec.rad * units.rad
    ),
    "hours by name": lambda: text(["RA_hours,DEC"], "{},{}", ra=RA / 15),
    "Galactic": lambda: table(
        "objects.fits", GLON=PLACES.galactic.l.deg, GLAT=PLACES.galactic.b.deg
    ),
    "numbers beside sexagesimal": lambda: text(
        ["RAJ2000,DEJ2000,RAdeg,DEdeg"], "01:00:00,+02:00:00,{},{}"
    ),
    "ECSV": lambda: table("objects.ecsv", ra=PLACES.ra.rad * units.rad, dec=DEC * units.deg),
    "VOTable": lambda: table("objects.xml", "votable", ra=RA, dec=DEC),
    "npz": lambda: npz(ra=RA, dec=DEC),
    "DataFrame": lambda: pd.DataFrame({"name": list("abc"), "RA": RA, "DEC": DEC}),
    "astropy": lambda: Table({"ra": PLACES.ra.rad * units.rad, "dec": PLACES.dec.rad * units.rad}),
    "dictionary": lambda: {"ra": list(RA), "dec": list(DEC)},
}


@pytest.mark.parametrize("form", FORMS)
def test_the_usual_forms_give_the_same_directions(form):
    np.testing.assert_allclose(read(FORMS[form]()).directions, EXPECTED, atol=1e-4)


def sexagesimal():
    ra, dec = PLACES.ra.to_string("hour", sep=":"), PLACES.dec.to_string(sep=":")
    return text(["RA,DEC"], "{},{}", ra=ra, dec=dec)


@pytest.mark.parametrize(
    ("write", "words", "cure"),
    [
        (lambda: text(["RA,DEC"], "{},{}", ra=RA / 15), ["hours"], {"angle_unit": "hours"}),
        (
            lambda: text(["RA,DEC"], "{},{}", ra=PLACES.ra.rad, dec=PLACES.dec.rad),
            ["radians"],
            {"angle_unit": "radians"},
        ),
        (sexagesimal, ["sexagesimal"], {"angle_unit": "hours"}),
        (lambda: text([], "{} {}"), ["no coordinates"], {"coordinates": [0, 1]}),
        (lambda: text(["x,y"], "{},{}"), ["among: x, y"], {"coordinates": ["X", "Y"]}),
        (
            lambda: text(["RA,DEC,RA_deg"], "{},{},7"),
            ["RA, RA_deg"],
            {"coordinates": ["RA", "DEC"]},
        ),
        (lambda: text(["DEC,RA"], "{},{}"), ["beyond ±90°"], None),
    ],
)
def test_what_is_ambiguous_is_refused_and_a_key_settles_it(write, words, cure):
    assert_mentions(refusal(write(), read), "objects.txt", *words, *(cure or ()))
    if cure:
        np.testing.assert_allclose(read("objects.txt", **cure).directions, EXPECTED, atol=1e-6)


def test_of_two_frames_it_takes_the_runs_and_needs_to_know_it():
    name = table("objects.fits", RA=RA, DEC=DEC, GLON=RA + 1 - 360, GLAT=DEC)
    assert [read(name, run).columns for run in ("galactic", "equatorial")] == [
        "GLON, GLAT",
        "RA, DEC",
    ]
    assert_mentions(refusal(name, lambda name: read(name, None)), "top-level key frame")
    swapped = refusal(name, lambda name: read(name, coordinates=["DEC", "RA"]))
    assert_mentions(swapped, "longitude first")


def test_selections_hold_their_ends_and_what_is_left_out_is_counted():
    name = table(
        "objects.fits",
        RA=[30.0, 40, 50, np.nan, 70, 80],
        DEC=[10.0] * 6,
        Z=np.array([0.1, 0.3, 0.31, 0.2, np.nan, 0.2], np.float32),
        KIND=["a ", "a", "a", "a", "a", "b"],
        GOOD=[True] * 6,
        W=[1.0, 2, 3, 4, 5, -6],
    )
    objects = read(name, select={"z": [0.1, 0.3], "kind": "a", "good": True}, weight="w")
    assert (objects.listed, objects.selected, objects.weights.tolist()) == (6, 3, [1, 2])
    assert_mentions(refusal(name, lambda name: read(name, weight="W")), "negative", "velocity")
    assert_mentions(refusal(name, lambda name: read(name, select={"z": [5, None]})), "0 pass")
    assert_mentions(refusal(name, lambda name: read(name, select={"mass": 1})), "mass", "KIND")


@pytest.mark.parametrize("mark", [",", "\t", " "])
def test_a_hash_inside_a_row_hides_no_object(mark):
    name = "A" if mark == " " else "A#1"
    rows = ["NAME Z RA DEC SNR", f"{name} 1 10 20 9", "B #N/A 30 40 8", "C 1 #DIV/0! 5 7"]
    rows += ["#D 1 50 60 7", "E 1 70 80 6#checked"]
    Path("objects.csv").write_text("\n".join(rows).replace(" ", mark))
    objects = read("objects.csv", select={"SNR": [5, None]}, weight="SNR")
    assert (objects.listed, objects.selected, objects.weights.tolist()) == (4, 4, [9, 8, 6])


def test_rows_of_unequal_length_are_refused():
    Path("short.txt").write_text("RA DEC z w\n100 20 0.1 1\n110 30 2\n")
    Path("long.csv").write_text("RA,DEC\n100,20\n110,5,30,5\n")
    assert_mentions(refusal("short.txt", read), "short.txt", "fewer cells")
    assert_mentions(refusal("long.csv", read), "long.csv", "no table")


def test_webskys_halos_have_their_masses_redshifts_and_velocities():
    distance = FlatLambdaCDM(68, 0.31).comoving_distance([0.2, 0.5, 1.5]).value
    radius = (3e14 * np.array([1, 2, 3]) / (4 * np.pi / 3 * 2.775e11 * 0.31 * 0.68**2)) ** (1 / 3)
    halos, towards = np.zeros((3, 10), np.float32), PLACES.cartesian.xyz.value.T
    halos[:, :3], halos[:, 3:6], halos[:, 6] = towards * distance[:, None], -300 * towards, radius
    Path("halos.pksc").write_bytes(np.array([3, 0, 0], np.int32).tobytes() + halos.tobytes())
    select = {"M200m": [5.9e14, None], "z": [0.499, 0.501]}
    objects = read("halos.pksc", select=select, velocity="vrad")
    np.testing.assert_allclose(objects.directions, EXPECTED[1:2], atol=1e-6)
    np.testing.assert_allclose(objects.velocities, [-300], rtol=1e-5)


def test_plancks_catalogue_gives_one_sky_by_either_pair_of_columns():
    name = shared("reference/planck/HFI_PCCS_SZ-union_R2.08.fits")
    unrotated, rotated = read(name, "galactic"), read(name, "galactic", coordinates=["RA", "DEC"])
    assert (unrotated.listed, unrotated.columns, rotated.frame) == (
        1653,
        "GLON, GLAT",
        "equatorial",
    )
    np.testing.assert_allclose(unrotated.directions, rotated.directions, atol=1e-4)
