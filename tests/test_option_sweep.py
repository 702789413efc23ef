"""Every pair of options, on maps that healpy makes. benchmarks/sweep.py draws whole mixes."""

from itertools import combinations, product

import numpy as np
import pytest

import sweep_patches
import sweep_tracers
from nilcps._config.load import all_keys
from sweep import every_pair, is_valid, pairs_in, run
from sweep_mixes import OPTIONS, Mix

CHOICES = every_pair()
SECTIONS = ("", "channels", "channels.errors", "ilc", "bandpowers")
# Keys that the sweep leaves out, by the reason.
NOT_SWEPT = {
    "another way to give a swept value": """
        channels.bandpass_hdu channels.beam_file channels.beam_hdu
        channels.bandpass_column channels.bandpass_convention channels.beam_column
        channels.beam_pol_column channels.normalise_beam
        channels.beam_pol_fwhm_arcmin channels.beam_pol_file channels.noise_pol_uk_arcmin
        channels.knee_pol_ell channels.knee_pol_slope channels.variance_map bandpowers.bin_width
        channels.errors.band_shift_ghz responses cosmology lightcone ilc.per_field
        channels.transfer_column channels.transfer_pol_file channels.transfer_pol_column""",
    "it changes the weights alone": "ilc.beam_threshold ilc.regions channels.lmax",
    "sweep_likelihood.py fits it to every mix": "likelihood",
    "sweep_tracers.py measures it in every mix": "cross_maps stacks cib_scan",
    "sigma8.py measures it on skies with halos": "bandpowers.mask_clusters",
    "it does not change the bandpowers": """
        output_dir seed terms closure inference coupling_matrices compare_domains
        compare_deprojections realisations scans budget figures output_maps""",
}


@pytest.mark.slow
@pytest.mark.parametrize("number", range(len(CHOICES)), ids=lambda at: str(Mix(CHOICES[at])))
def test_the_data_match_the_theory_and_the_model_and_scatter_as_their_errors_say(number):
    assert run(Mix(CHOICES[number]), 28, seed=number).faults() == []


@pytest.mark.slow
@pytest.mark.parametrize("number", [4, 22, 39], ids=lambda at: str(Mix(CHOICES[at])))
def test_cross_spectra_stacks_and_the_cibs_index_match_their_closed_forms(number):
    assert sweep_tracers.run(Mix(CHOICES[number]), 12, seed=number).faults() == []


@pytest.mark.slow
@pytest.mark.parametrize("number", [12, 13, 29], ids=lambda at: str(Mix(CHOICES[at])))
def test_a_patch_has_the_maps_and_the_bandpowers_of_the_whole_sphere(number):
    mix = sweep_patches.PatchMix.of(CHOICES[number], number)
    assert sweep_patches.faults(sweep_patches.changes(mix, number)) == []


def test_every_pair_that_can_go_together_is_swept():
    swept = set().union(*map(pairs_in, CHOICES))
    # With these, every other option is allowed.
    helpful = {key: values[0] for key, values in OPTIONS.items()}
    helpful |= {
        "mask": "band",
        "analysis_mask": "own",
        "splits": 2,
        "depth": "hits",
        "fields": "TEB",
    }
    for first, second in combinations(OPTIONS, 2):
        for pair in product(*([(key, value) for value in OPTIONS[key]] for key in (first, second))):
            assert pair in swept or not is_valid(helpful | dict(pair)), (
                f"{pair}: run sweep.py --pairs"
            )


def keys_in(value, path=""):
    for item in value if isinstance(value, list) else [value]:
        for key, inner in item.items() if isinstance(item, dict) else ():
            yield f"{path}.{key}".lstrip(".")
            yield from keys_in(inner, f"{path}.{key}")


def test_a_new_key_joins_the_sweep_or_says_why_not():
    maps = np.zeros((4, 1, 1, 12))
    swept = {key for choice in CHOICES for key in keys_in(Mix(choice).config(maps))}
    excused = {key for keys in NOT_SWEPT.values() for key in keys.split()}
    assert {key for key in all_keys() if key.rpartition(".")[0] in SECTIONS} - swept == excused
