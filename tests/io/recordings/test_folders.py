from pathlib import Path

import numpy as np
import pytest

from clinc import ClincError, read_recording

TICKS, CLUSTERS = np.arange(1, 13) * 1500, np.tile([4, 7, 9], 4)
F = np.random.default_rng(0).normal(100, 5, (3, 20)).astype(np.float32)
FNEU, ISCELL = F[::-1] / 4, np.array([[1, 0.9], [0, 0.2], [1, 0.7]])


@pytest.fixture
def phy():
    folder = Path("probe0/kilosort4")
    folder.mkdir(parents=True)
    np.save(folder / "spike_times.npy", TICKS.astype(np.uint64)[:, None])
    np.save(folder / "spike_clusters.npy", CLUSTERS)
    np.save(folder / "spike_templates.npy", 0 * CLUSTERS)
    (folder / "params.py").write_text("open('ran', 'w')\nsample_rate = 3e4  # Hz\n")
    (folder / "cluster_KSLabel.tsv").write_text("cluster_id\tKSLabel\n4\tmua\n7\tgood\n9\tgood\n")
    (folder / "cluster_group.tsv").write_text("cluster_id\tgroup\n4\tgood\n9\tnoise\n")
    return folder


def plane(folder, frames=20):
    Path(folder).mkdir(parents=True)
    for name, values in {"F": F[:, :frames], "Fneu": FNEU[:, :frames], "iscell": ISCELL}.items():
        np.save(f"{folder}/{name}.npy", values)
    np.save(f"{folder}/ops.npy", {"fs": 10.0})


@pytest.mark.parametrize("path", ["probe0", "probe0/kilosort4/spike_times.npy"])
def test_phy_gives_the_curated_clusters_without_running_its_parameters(phy, noted, path):
    found, notes = noted(path)
    assert found.nodes == ("4", "7")
    np.testing.assert_allclose(found.spikes["time"], TICKS[CLUSTERS != 9] / 30000)
    assert "'9', marked 'noise'" in notes
    assert not Path("ran").exists()


def test_the_labels_to_keep_can_be_chosen(phy):
    assert read_recording(phy, quality="good").nodes == ("4",)
    assert read_recording(phy, quality="all").nodes == ("4", "7", "9")
    with pytest.raises(ClincError, match="Did you mean 'good'"):
        read_recording(phy, quality="goood")
    (phy / "cluster_group.tsv").write_text("cluster_id\tgroup\n")
    assert read_recording(phy, quality=["Good"]).nodes == ("7", "9")


def test_without_its_parameters_phy_asks_for_the_clock(phy):
    with pytest.raises(ClincError, match="--time-unit .* does not apply"):
        read_recording(phy, quality="all", time_unit="20kHz")
    (phy / "params.py").unlink()
    with pytest.raises(ClincError, match="--time-unit"):
        read_recording(phy, quality="all")
    assert read_recording(phy, quality="all", time_unit="20kHz").spikes["time"][0] == 0.075


@pytest.mark.parametrize("path", ["suite2p", "suite2p/plane0", "suite2p/plane0/F.npy"])
def test_suite2p_gives_its_cells_less_their_neuropil(noted, path):
    plane("suite2p/plane0")
    with pytest.raises(ClincError, match="pickle.*--sample"):
        read_recording(path)
    found, _ = noted(path, sample="30Hz")
    assert (found.nodes, found.sample) == (("0", "2"), pytest.approx(1 / 30))
    np.testing.assert_allclose(found.activity[0].T, (F - 0.7 * FNEU)[[0, 2]], rtol=1e-6)
    raw = read_recording(path, sample="30Hz", neuropil=0, quality="all")
    np.testing.assert_array_equal(raw.activity[0].T, F)


def test_planes_are_joined_and_light_may_be_aimed_at_an_roi_that_is_no_cell(noted):
    plane("suite2p/plane0")
    plane("suite2p/plane1", frames=19)
    pulse = {"start": 0.2, "duration": 0.1, "node": "plane1_1"}
    found, _ = noted("suite2p", sample="10Hz", events=pulse)
    assert found.nodes == ("plane0_0", "plane0_2", "plane1_0", "plane1_2")
    assert (len(found.time), found.events["node"][0]) == (19, "plane1_1")


def test_the_matlab_file_of_suite2p_states_its_rate(noted, save_matlab):
    content = {"F": F, "Fneu": FNEU, "spks": 2 * F, "iscell": ISCELL, "ops": {"fs": 8.0}}
    found, _ = noted(save_matlab(Path("Fall.mat"), content), series="spks")
    assert found.sample == 0.125
    np.testing.assert_array_equal(found.activity[0].T, 2 * F[[0, 2]])


def test_another_folder_is_refused():
    with pytest.raises(ClincError, match="not one of Kilosort"):
        read_recording(".")
