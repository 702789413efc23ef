"""Every pair of options gives the same through the public objects as through a run."""

import numpy as np
import pytest

import nilcps
from nilcps._files import store
from nilcps._setup.earlier_run import EarlierRun
from support import assert_same_table, relative_rms, setup_of
from sweep import every_pair
from sweep_ground import has_ground
from sweep_mixes import Mix

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("number", range(len(every_pair())))
def test_saved_objects_give_the_maps_the_bandpowers_and_the_terms_of_analyse(number, workdir):
    mix = Mix(every_pair()[number])
    maps = mix.channel_maps(np.random.default_rng(0))
    config = mix.config(mix.observe(np.random.default_rng(0)))
    expected, ilc = nilcps.analyse(config), nilcps.Ilc.from_config(config)
    ilc.fit(maps).save("weights.npz")
    ilc.workspace().save("workspace.npz")
    data = ilc.prepare(check=False)
    of_config = ilc.fit(data).apply(data)
    for weights in (nilcps.Weights.load("weights.npz"), expected.weights()):
        # With a ground telescope, the finest pixels are not the run's.
        made = weights.apply(maps, like=maps[0][0] if has_ground(mix.choice) else None)
        for name in weights.names:
            assert relative_rms(made.alm(name), of_config.alm(name)) < 1e-8
            if not mix["finer_data"] and mix["frame"] in (None, "masks"):
                assert relative_rms(made[name], expected.ilc_map(name, "data")) < 1e-8
        for name, measured in nilcps.Workspace.load("workspace.npz").measure(made).items():
            rows = expected.bandpowers().query("sky == 'data' and estimator == @name")
            np.testing.assert_allclose(measured.error.ravel(), rows.error, rtol=1e-7)
            assert (abs(measured.power.ravel() - rows.power) < 1e-7 * rows.error).all(), name
    model = ilc.simulate()
    assert_same_table(ilc.fit(model).terms(model), expected.terms, 1e-7)
    _check_as_an_earlier_run(setup_of(config), weights, workdir.path)


def _check_as_an_earlier_run(setup, weights, folder):
    """That backend must accept the weights of any mix, and give them back."""
    record = {"preserved": [], "fields": setup.layout.preserved, "components": ["cmb"]}
    record |= {"channels": setup.config.channel_names, "config": {}}
    store.save_record(folder / "run.json", record)
    earlier = EarlierRun(folder, None)
    for field, scales in weights.scales.items():
        settings, design = setup.ilc_settings[field], setup.designs[field]
        for n, scale in enumerate(scales):
            store.save(earlier.path(field, n), scale)
            read = earlier.solution(settings, design, field, n, None)
            np.testing.assert_array_equal(read.kept.alm, scale.alm)
