"""Synthetic skies, small configs, and ways to run them."""

import os
import re
import subprocess
import sys
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import healpy as hp
import numpy as np
import pytest
import yaml

import nilcps
from nilcps._analyses.registry import plan_of
from nilcps._config.cosmology import Cosmology
from nilcps._config.load import validate
from nilcps._config.settings import TheorySettings
from nilcps._files.csv import read_csv
from nilcps._ilc.native import solve_all_scales
from nilcps._ilc.weights import ScaleWeights, band_limit_maps
from nilcps._layout import Layout
from nilcps._pipeline.notebook.arguments import with_arrays
from nilcps._pipeline.simulator import simulator_of
from nilcps._setup.design import design_of
from nilcps._setup.pyilc_output import read_weights
from nilcps._setup.theory import cosmology_of, make_theory
from nilcps._sky.component import SkyComponent, summed_components
from nilcps._spectra.decomposition import decompose_components
from nilcps._sphere.grid import Grid
from nilcps._sphere.harmonics import alm_size
from nilcps._workflow.planning import make_plan

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
SHARED = Path(os.environ.get("NILCPS_SHARED", ROOT.parent / "shared"))
KEYS = ["p", "q", "y", "z", "ell"]
TERMS = ["aa_ww", "aw_aw", "w_aaw", "a_waw", "aaww", "monopole"]
COLUMNS = [*TERMS, "analytic", "direct"]
ROUNDED, ROUNDING = [*TERMS, "w_aa", "a_aw", "aaw"], 1e-13
CLOSURE = "results/closure.json"


def shared(name):
    if not (SHARED / name).exists():
        pytest.skip(f"needs {name} in the folder that NILCPS_SHARED names")
    return SHARED / name


def largest_error(result, expected, columns=COLUMNS, scale_from=None):
    """max |difference| / √(S_p S_q), with S_p the summed direct auto-spectra of the components."""
    source = expected if scale_from is None else scale_from
    autos = source[(source.p == source.q) & (source.y == source.z)]
    power = autos.groupby(["p", "ell"])["direct"].sum()
    both = expected.merge(result, on=KEYS, suffixes=("", "_found"), validate="1:1")
    assert len(both) == len(expected)
    scale = np.sqrt(
        power[list(zip(both.p, both.ell, strict=True))].to_numpy()
        * power[list(zip(both.q, both.ell, strict=True))].to_numpy()
    )
    error = np.max([np.abs(both[c] - both[f"{c}_found"]) / scale for c in columns])
    print(f"largest error: {error:.1e}")  # For docs/performance.md, with pytest -rP.
    return error


def closure_error(terms):
    return largest_error(terms.assign(direct=terms.analytic), terms, ["direct"])


def rough_sky(rng, lmax, weight_lmax, filters, channels=2, preserved=2):
    """Two components with means, and rough weights that follow them."""
    drawn = rng.normal(size=alm_size(lmax)) + 3 * (np.arange(alm_size(lmax)) == 0)
    each = rng.normal(size=(channels, alm_size(lmax))) + 0.5 * drawn
    components = {
        "one": SkyComponent.from_response(drawn, rng.normal(size=channels)),
        "each": SkyComponent.from_channels(each),
    }
    grid = Grid(2 * max(lmax, weight_lmax))
    pattern = grid.synthesise(drawn)
    scales = []
    for window in filters:
        mix = rng.normal(size=(3, preserved, channels, 1, 1))
        pixels = mix[0] + mix[1] * (pattern > pattern.mean()) + mix[2] * np.tanh(pattern)
        scales.append(ScaleWeights(window, grid.analyse(pixels, weight_lmax)))
    return components, scales


def small_config(**changes):
    """Two channels, two scales and no slow simulation."""
    spectrum = {"dl": 1e3, "index": 0, "pivot": 10}
    return {
        "nside": 8,
        "lmax": 12,
        "channels": [
            {"name": "a", "frequency_ghz": 90, "noise_uk_arcmin": 5000},
            {"name": "b", "frequency_ghz": 220, "noise_uk_arcmin": 8000},
        ],
        "components": [
            {
                "name": "cmb",
                "sed": "cmb",
                "simulate": "gaussian",
                "spectrum": spectrum,
                "unit": "uK",
            },
            {"name": "noise", "simulate": "noise"},
        ],
        "needlets": {"type": "gaussian", "fwhm_arcmin": [900]},
        "ilc": {"preserve": ["cmb"], "bias_tolerance": 0.1},
        "terms": {"granularity": "block"},
    } | changes


DUST = {
    "name": "dust",
    "sed": "dust",
    "simulate": "lognormal",
    "spectrum": {"dl": 1e5, "index": -0.5, "pivot": 10},
    "unit": "uK",
}


def setup_of(raw):
    """Of a config that may hold arrays, after every check that a run makes."""
    return plan_of(validate(with_arrays(raw))).setup


def simulator_for(raw):
    """Draws the skies of a config, after every check that a run makes."""
    return simulator_of(make_plan(validate(raw)).setup)


def make_components(raw, realisation=0, field="T"):
    sky = simulator_for(raw).draw(realisation)
    return {name: fields[field] for name, fields in sky.items() if field in fields}


def make_weights(raw, components, field="T"):
    plan = make_plan(validate(raw))
    settings = plan.setup.ilc_settings[field]
    design = design_of(settings)
    if not plan.pyilc_maps:
        sky = summed_components(components[y] for y in plan.config.weight_components)
        return [solution.kept for solution in solve_all_scales(design, sky)]
    limits = design.weight_lmax, design.weight_tolerance
    return [
        band_limit_maps(design.filters[n], read_weights(maps, settings, design, n), *limits).kept
        for n, maps in enumerate(plan.pyilc_maps)
    ]


def terms_of_sky(components, preserved, scales):
    sky = {name: {"T": component} for name, component in components.items()}
    return decompose_components(sky, {"T": scales}, Layout({"T": preserved})).table()


def refusal(config, action=lambda raw: make_plan(validate(raw))):
    """The message with which the workflow, or another ``action``, refuses it."""
    with pytest.raises(nilcps.InputError) as caught:
        action(config)
    return str(caught.value)


def assert_mentions(message, *parts):
    assert [part for part in parts if part not in message] == [], message
    assert "\n" not in message


def heights(nside):
    return hp.pix2vec(nside, np.arange(hp.nside2npix(nside)))[2]


def relative_rms(result, expected):
    return np.linalg.norm(np.subtract(result, expected)) / np.linalg.norm(expected)


def power_law(name, dl, index=0, sed=None, **keys):
    """A Gaussian component with D_ℓ = dl (ℓ / 50)^index in µK²."""
    spectrum = {"dl": dl, "index": index, "pivot": 50}
    return {
        "name": name,
        "sed": sed or name,
        "simulate": "gaussian",
        "spectrum": spectrum,
        "unit": "uK",
    } | keys


def channels(*rows):
    """From rows of GHz, arcmin and µK arcmin."""
    keys = ("frequency_ghz", "beam_fwhm_arcmin", "noise_uk_arcmin")
    return [{"name": f"f{row[0]}", **dict(zip(keys, row, strict=True))} for row in rows]


NOISE = {"name": "noise", "simulate": "noise"}


def terms_of(raw):
    """The table of terms of a config, without Snakemake."""
    components, config = make_components(raw), validate(raw)
    propagated = {name: components[name] for name in config.component_names}
    return terms_of_sky(propagated, list(config.preserved), make_weights(raw, components))


def write_map(path, pixels, unit=None, **options):
    hp.write_map(path, pixels, column_units=unit, overwrite=True, **{"dtype": np.float64} | options)
    return str(path)


def random_map(seed, nside=8, lmax=12, rms=1e-5):
    alm = np.random.default_rng(seed).normal(size=(hp.Alm.getsize(lmax), 2)) @ [1, 1j]
    alm[: lmax + 1] = alm[: lmax + 1].real
    return hp.alm2map(rms * alm, nside)


def unpack_reference(case, folder):
    """Write a case of tests/data as a working directory, and return its config."""
    (folder / "weights").mkdir(exist_ok=True)
    for name, alm in np.load(DATA / case / "alm.npz").items():
        write_map(folder / f"{name}.fits", hp.alm2map(alm, 32))
    return yaml.safe_load((DATA / case / "config.yaml").read_text())


@dataclass
class Run:
    status: int
    output: str

    @property
    def jobs(self):
        """How many jobs of each rule ran, or would run."""
        return Counter(re.findall(r"^ *(?:local)?rule (\w+):", self.output, re.MULTILINE))

    @property
    def outputs(self):
        lines = re.findall(r"^ +output: (.*)$", self.output, re.MULTILINE)
        return {path for line in lines for path in line.split(", ")}


@dataclass
class Workdir:
    path: Path
    snakefile: Path = ROOT / "Snakefile"

    def command(self, config, *arguments, cores=2):
        options = ["-s", str(self.snakefile), "--cores", str(cores)]
        if config is not None:
            (self.path / "my.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
            options = ["--configfile", "my.yaml", *options]
        return [sys.executable, "-m", "snakemake", *options, *arguments]

    def execute(self, command, succeeds=True):
        done = subprocess.run(command, cwd=self.path, capture_output=True, text=True, check=False)
        run = Run(done.returncode, done.stdout + done.stderr)
        assert (run.status == 0) == succeeds, run.output[-4000:]
        return run

    def run(self, config, *arguments, succeeds=True, cores=2):
        return self.execute(self.command(config, *arguments, cores=cores), succeeds)

    def table(self, name):
        return read_csv(self.path / f"results/spectra/{name}.csv")

    def snapshot(self):
        files = [path for path in (self.path / "results").rglob("*") if path.is_file()]
        return {path: (path.stat().st_mtime_ns, path.read_bytes()) for path in files}


def assert_close(result, expected, tolerance=1e-12):
    """To a share of the largest expected value. The default allows for rounding alone.

    On some processors, ducc0's last bit varies between two calls with the same arguments.
    Solving for weights amplifies that by the condition number of the covariance.
    """
    result, expected = np.asarray(result), np.asarray(expected)
    assert result.shape == expected.shape, (result.shape, expected.shape)
    error, largest = np.abs(result - expected).max(), np.abs(expected).max()
    assert error <= tolerance * largest, f"off by {error:.1e} of {largest:.1e}"


def assert_same_table(result, expected, tolerance, name=""):
    """Each column to its own largest value, and that for each map apart: their units differ."""
    result, expected = (table.reset_index(drop=True) for table in (result, expected))
    numbers = expected.select_dtypes(float).columns
    assert list(result) == list(expected), name
    labels = [
        table.drop(columns=numbers).fillna("").to_numpy().tolist() for table in (result, expected)
    ]
    assert labels[0] == labels[1], name
    maps = [
        expected[key] for key in ("p", "q", "parameter") if key in expected and key not in numbers
    ]
    largest = expected[numbers].abs().groupby(maps or np.zeros(len(expected))).transform("max")
    for column in numbers:
        atol = tolerance * largest[column]
        # A term can be nothing but the rounding of the map's power.
        if column.removesuffix("_error") in ROUNDED:
            atol = atol + ROUNDING * largest.filter(["analytic", "power"]).sum(axis=1)
        if column == "change":  # A ratio minus 1, which keeps the rounding of that 1.
            atol = atol + ROUNDING
        difference = (result[column].astype(float) - expected[column]).abs()
        is_same = (difference <= atol) | (result[column].isna() & expected[column].isna())
        assert is_same.all(), f"{name}, {column}: off by {(difference / largest[column]).max():.1e}"


def assert_same_results(result, expected):
    """Of `analyse` and of the workflow: every table, and every warning."""
    for path in expected.path.glob("spectra/*.csv"):
        # The workflow keeps what the band limit discards in single precision.
        tolerance = 1e-6 if path.stem == "band_limit" else 1e-8
        assert_same_table(result.table(path.stem), expected.table(path.stem), tolerance, path.name)
    assert sorted(result.warnings) == sorted(expected.warnings)


def camb_spectra(kind, lmax, spin="P", cosmology=None):
    """The ``cmb`` or the ``tensor`` spectra of a config's section."""
    values = cosmology_of(cosmology or Cosmology())
    return make_theory(TheorySettings(kind=kind, spin=spin, cosmology=values, lmax=lmax))["spectra"]
