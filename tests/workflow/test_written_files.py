"""A run deletes and replaces only what a run wrote, and its files say what they hold."""

import os
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest

import nilcps
from nilcps._config.load import validate
from nilcps._files import store
from nilcps._files.atomic import write_text
from nilcps._files.written import WrittenFiles
from nilcps._workflow.overwriting import set_aside_changed
from nilcps._workflow.planning import check_nothing_is_lost, make_plan
from support import DATA, Workdir, assert_mentions, heights, small_config, write_map

pytestmark = pytest.mark.usefixtures("workdir")

RECORD = WrittenFiles(Path("results"))


def written(*names):
    paths = [Path("results", name) for name in names]
    with RECORD.writing(paths):
        for path in paths:
            write_text(path, "ours")
    return paths


def mine(name):
    write_text(Path(name), "mine")
    return Path(name)


def loss(config):
    with pytest.raises(nilcps.InputError) as caught:
        check_nothing_is_lost(make_plan(validate(config)))
    return str(caught.value)


def test_only_an_unchanged_file_that_a_run_wrote_and_none_reads_is_deleted():
    current, _, changed, read = written("a.csv", "old/b.csv", "figures/c.png", "maps/d.fits")
    changed.write_text("mine")
    Path("link.fits").symlink_to(read)
    others = [mine(f"results/{name}") for name in ("figures/budget.pdf", ".partial-1-notes.txt")]
    result = RECORD.clean_up([current], [Path("link.fits")])
    assert result == (["old/b.csv"], ["figures/c.png", "maps/d.fits"])
    assert all(path.exists() for path in (current, changed, read, *others))
    assert not Path("results/old").exists()
    # The merged record still knows them, also in a copy.
    shutil.copytree("results", "copy", copy_function=shutil.copy)
    assert WrittenFiles(Path("copy")).clean_up([], [])[0] == ["a.csv", "maps/d.fits"]


def test_what_a_killed_job_was_writing_is_removed():
    with pytest.raises(KeyboardInterrupt), RECORD.writing([Path("results/cache/sky.npz")]):
        raise KeyboardInterrupt
    partial = mine("results/cache/.partial-123-sky.npz")
    RECORD.clean_up([], [])
    assert not partial.exists()


def test_a_record_reaches_nothing_outside_its_folder():
    outside = Path("results/../outside.txt")
    with RECORD.writing([outside]):
        outside.write_text("ours")
    assert RECORD.clean_up([], []) == ([], [])
    assert outside.exists()


def test_a_changed_result_is_kept_beside_the_new_one():
    for backup in ("a.png.bak", "a.png.bak1"):
        paths = written("a.png", "b.png")
        paths[0].write_text(backup)
        assert len(set_aside_changed(RECORD, map(str, paths))) == 1
    assert [path.read_text() for path in sorted(Path("results").glob("a.*"))] == [
        "a.png.bak",
        "a.png.bak1",
    ]


@pytest.mark.parametrize(
    "path",
    ["results/maps/analysis_mask.fits", "link.fits", "results/../results/maps/analysis_mask.fits"],
)
def test_a_config_whose_input_would_be_overwritten_is_refused(path):
    (target,) = written("maps/analysis_mask.fits")
    write_map(target, 1.0 * (heights(8) > 0))
    Path("link.fits").symlink_to(target)
    assert_mentions(loss(small_config(bandpowers={"mask": path})), f"reads {path}", "output_dir")


@pytest.mark.parametrize("name", ["run.json", "figures/budget.png"])
def test_a_users_file_under_the_name_of_a_result_is_refused(name):
    mine(name)
    assert_mentions(loss(small_config(output_dir=".")), f"over {name}", "no run wrote")


@pytest.mark.slow
def test_a_folder_without_a_record_loses_nothing_and_offers_no_stale_table(workdir):
    with tarfile.open(DATA / "release_1.tar.xz") as archive:
        archive.extractall(filter="data")
    figure, config = mine("results/figures/budget.pdf"), nilcps.read_config("config.yaml")
    smaller = config | {"cross_maps": [], "realisations": 1, "coupling_matrices": False}
    output = workdir.run(smaller).output
    assert figure.read_text() == "mine"
    assert Path("results/spectra/cross.csv").is_file()
    assert "left alone: coupling/" in output
    with pytest.raises(nilcps.InputError, match="there is no cross"):
        nilcps.open_results().table("cross")
    check_nothing_is_lost(make_plan(validate(config)))


def config(**changes):
    """One channel is far noisier, so that their order matters."""
    first = small_config(needlets={"type": "cosine", "peaks": [0]}, figures={"dpi": 30})
    first["channels"][0]["noise_uk_arcmin"] = 100_000
    return first | changes


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = Workdir(tmp_path_factory.mktemp("written"))
    folder.run(config(output_dir=".", cross_maps=["cmb"]))
    return folder.path


@pytest.mark.slow
@pytest.mark.xdist_group("written")
class TestAFinishedFolder:
    @pytest.fixture(autouse=True)
    def copy(self, original, workdir):
        shutil.copytree(original, workdir.path, dirs_exist_ok=True)

    def test_a_rerun_keeps_the_users_files_and_says_what_it_removes(self, workdir):
        mask = write_map("maps/analysis_mask.fits", 1.0 * (heights(8) > -0.5))
        saved, replaced = mine("figures/budget.pdf"), mine("figures/budget.png")
        output = workdir.run(config(output_dir=".", mask=mask)).output
        assert Path(mask).is_file()
        assert saved.read_text() == Path(f"{replaced}.bak").read_text() == "mine"
        assert "kept as budget.png.bak" in output
        assert "no longer asks for them: figures/cross.png, spectra/cross.csv." in output
        assert not Path("spectra/cross.csv").exists()
        assert not [line for line in nilcps.open_results(".").warnings if "later run" in line]

    def test_weights_of_an_unfinished_rerun_go_to_their_own_channels(self, workdir):
        later = config(weights={"backend": "nilcps_output", "directory": "."})
        expected = nilcps.analyse(later)
        assert expected.warnings == nilcps.open_results(".").warnings == []
        swapped = config(output_dir=".", channels=config()["channels"][::-1])
        workdir.run(swapped, "weights/scale_0.npz")
        for result in (nilcps.analyse(later), nilcps.open_results(".")):
            np.testing.assert_allclose(
                result.weight_map("cmb", "a", 0), expected.weight_map("cmb", "a", 0), atol=1e-9
            )
            assert_mentions(*result.warnings, "weights/scale_0.npz", "did not finish")

        # As a release without the names would have left it. Only its logs then tell.
        arrays = store.load_arrays(Path("weights/scale_0.npz"), {"window", "fields"}.__contains__)
        store.save_arrays(Path("weights/scale_0.npz"), arrays)
        os.utime("weights/scale_0.npz", (0, 0))
        with pytest.raises(nilcps.InputError, match="does not name its channels"):
            nilcps.analyse(later)


def test_a_users_log_is_not_taken_for_a_jobs(workdir):
    log = mine("logs/report.log")
    assert "over logs/report.log" in workdir.run(config(output_dir="."), succeeds=False).output
    assert log.read_text() == "mine"


def test_a_damaged_record_blocks_no_run_and_deletes_nothing():
    (table,) = written("spectra/terms.csv")
    mine("results/logs/weights/scale_0.log")
    for note in Path("results/logs/written").iterdir():
        note.write_bytes(bytes(100))
    check_nothing_is_lost(make_plan(validate(small_config())))
    assert RECORD.clean_up([], []) == ([], ["spectra/terms.csv"])
    assert table.exists()
