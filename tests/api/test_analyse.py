"""`analyse` and `open_results`, and the warnings that they keep."""

import logging
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import yaml

import nilcps
from nilcps._cli import main
from support import random_map, small_config


def test_opening_a_folder_without_a_run_says_so(tmp_path):
    with pytest.raises(nilcps.InputError, match=r"no run\.json"):
        nilcps.open_results(tmp_path)


def test_analyse_refuses_what_only_the_workflow_does():
    with pytest.raises(nilcps.InputError, match=r"weights.backend: .*nilcps run"):
        nilcps.analyse(small_config(weights={"backend": "pyilc_output", "directory": "w"}))


def unequal_splits():
    """A config that draws a warning, and leaves its theory for later."""
    maps = {
        name: [
            gain * random_map(0) + random_map(seed + int(10 * gain), rms=1e-7) for gain in (1, 1.3)
        ]
        for seed, name in enumerate("ab")
    }
    return small_config(components=[], splits=2, data={"maps": maps})


def test_a_result_can_be_pickled():
    result = nilcps.analyse(unequal_splits())
    copy = pickle.loads(pickle.dumps(result))
    for name in ("bandpowers", "theory"):
        pd.testing.assert_frame_equal(copy.table(name), result.table(name), check_exact=True)
    np.testing.assert_array_equal(copy.ilc_map("cmb"), result.ilc_map("cmb"))


def test_warnings_do_not_depend_on_the_log_or_on_other_threads():
    expected = nilcps.analyse(unequal_splits()).warnings
    logging.disable(logging.CRITICAL)
    try:
        with ThreadPoolExecutor(2) as pool:
            result = pool.map(nilcps.analyse, 2 * [unequal_splits(), small_config()])
            assert [analysis.warnings for analysis in result] == 2 * [expected, []] != 4 * [[]]
    finally:
        logging.disable(logging.NOTSET)


def test_a_failure_keeps_the_warnings_before_it(caplog, workdir, capsys):
    config = small_config(cosmology={"omega_b": 0.0224}, mask="absent.fits")
    with pytest.raises(nilcps.InputError, match="absent") as caught:
        nilcps.analyse(config)
    (warning,) = pickle.loads(pickle.dumps(caught.value)).warnings
    assert "omega_b" in warning
    assert caplog.messages == [warning]
    (workdir.path / "config.yaml").write_text(yaml.safe_dump(config))
    assert main(["check"]) == 1
    assert warning in capsys.readouterr().err
