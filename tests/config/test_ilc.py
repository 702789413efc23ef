"""Options of the ILC that contradict each other are refused."""

import numpy as np
import pytest

import nilcps
from cases.four_channels import GHZ, NSIDE, config
from support import assert_mentions, channels, heights, refusal

TRACER = {"tracer": heights(NSIDE)}


@pytest.mark.parametrize(
    ("ilc", "changes", "words"),
    [
        ({"partial_deprojection": {"dust": 0.1}}, {}, ["dust is not deprojected", "ilc.deproject"]),
        ({"per_map": {"cmbb": {"deproject": ["dust"]}}}, {}, ["ilc.per_map", "Did you mean cmb?"]),
        ({"per_map": {"cmb": {"deproject": ["cmb"]}}}, {}, ["cmb appears 2 times"]),
        (
            {"per_map": {"cmb": {"deproject": ["dust", "tsz", "mu", "rsz"]}}},
            {},
            ["5 constraints", "for cmb", "Deproject less"],
        ),
        (
            {"groups": TRACER | {"count": 100}},
            {},
            ["ilc.groups.count", "scale 0", "[62, 100, 100]"],
        ),
        (
            {"groups": TRACER | {"count": 50}, "covariance_mask": {"latitude_cut_deg": 30}},
            {},
            ["ilc.groups.count", "[31, 50, 50]"],
        ),
        ({"groups": TRACER | {"count": [2, 2]}}, {}, ["ilc.groups.count", "2 values for 3 scales"]),
        (
            {"groups": TRACER | {"count": 2}, "domain": "harmonic", "bin_width": 9},
            {},
            ["ilc.groups", "harmonic"],
        ),
        ({"groups": {"tracer": np.ones(12), "count": 2}}, {}, ["same everywhere"]),
        ({"groups": {"count": 2}}, {}, ["either tracer"]),
        ({"groups": {"ratio": ["f90", "f151"], "count": 2}}, {}, ["ilc.groups.ratio", "f150?"]),
        (
            {
                "groups": {"ratio": ["f90", "f353"], "count": 2},
                "per_field": {"T": {"channels": ["f90", "f150"]}},
            },
            {},
            ["ilc.groups.ratio", "Name others"],
        ),
        ({"noise_debias": 1.5}, {}, ["ilc.noise_debias", "1"]),
        ({"noise_debias": 0.5, "covariance": "cross_split"}, {"splits": 2}, ["Keep one"]),
        (
            {"noise_debias": 0.5},
            {"channels": channels(*((g, 0, 0) for g in GHZ))},
            ["noise_uk_arcmin"],
        ),
        (
            {"noise_debias": 0.5},
            {"weights": {"backend": "pyilc", "path": "."}},
            ["ilc.noise_debias", "native"],
        ),
        (
            {},
            {"weights": {"backend": "nilcps_output", "directory": "nowhere"}},
            ["nowhere", "run.json"],
        ),
    ],
)
def test_refusals(ilc, changes, words):
    assert_mentions(refusal(config(ilc, **changes), nilcps.check), *words)
