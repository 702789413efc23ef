"""Configs beyond the stated limits are refused at once."""

from pathlib import Path

import pytest
import yaml

import nilcps
from support import NOISE, assert_mentions, refusal, small_config

pytestmark = pytest.mark.usefixtures("workdir")

ALIASES = ",".join(f"&a{i} [{','.join(9 * [f'*a{i - 1}'])}]" for i in range(1, 10))

MERGES = "".join(f"m{i}: &m{i} {{<<: [*m{i - 1}, *m{i - 1}]}}\n" for i in range(1, 40))


def short_refusal(config):
    message = refusal(config, nilcps.check)
    assert len(message) < 300
    return message


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"seed: [&a0 [1], {ALIASES}]", ["line 1", "200,000 values"]),
        (f"m0: &m0 {{a: 1}}\n{MERGES}", ["200,000 values"]),
        (f"seed: {2000 * '['}{2000 * ']'}", ["line 1", "32 levels"]),
        ("seed: &own [*own]", ["seed", "holds itself"]),
        (f"seed: [{'1,' * 5000}]", ["seed: must be"]),
        ("seed:\u00a03", ["line 1", "column 6", "no-break space (U+00A0)"]),
        ("cosmology:\n\u2003\u2003h: 0.7", ["line 2", "em space"]),
    ],
    ids=["aliases", "merges", "nesting", "a loop", "a long list", "a value's space", "an indent"],
)
def test_a_file_gets_a_short_refusal(text, words):
    Path("config.yaml").write_text(f"{text}\n{yaml.safe_dump(small_config())}", "utf-8")
    assert_mentions(short_refusal("config.yaml"), *words)


def test_plain_aliases_and_odd_spaces_in_paths_and_comments_are_read():
    Path("config.yaml").write_text("a: &one [x\u00a0y.fits]  #\u00a0note\nb: *one\n", "utf-8")
    assert nilcps.read_config("config.yaml") == dict.fromkeys("ab", ["x\u00a0y.fits"])  # noqa: RUF024


def test_a_dictionary_has_the_same_limits():
    wide, deep = [1], [1]
    for _ in range(10):
        wide = 9 * [wide]
    for _ in range(2000):
        deep = [deep]
    assert_mentions(short_refusal(small_config(seed=wide)), "seed", "200,000 values")
    assert_mentions(short_refusal(small_config(seed=deep)), "seed", "32 levels")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"likelihood": {"skies": 10**30}}, ["likelihood.skies", "500000"]),
        ({"inference": {"parameters": {"cmb": [0, 2]}, "skies": 10**11}}, ["inference.skies"]),
        ({"realisations": 10**9}, ["realisations", "500000"]),
        ({"compare_deprojections": 5000 * [[]]}, ["compare_deprojections", "limit is 256"]),
        ({"scans": {"component": "cmb", "factors": [*range(5000)]}}, ["factors", "limit is 256"]),
        ({"components": [NOISE | {"name": f"n{n}"} for n in range(999)]}, ["limit is 200"]),
    ],
)
def test_absurd_numbers_are_refused(changes, words):
    assert_mentions(refusal(small_config(**changes)), *words)
