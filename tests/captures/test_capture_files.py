"""Captures as other programs leave them, and what `hymp estimate` says of its result."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from capture_savers import (
    ARRAYS,
    COUNTS,
    FRAME,
    REST,
    SAVERS,
    I,
    Q,
    answer,
    octave,
    save_h5,
    save_octave,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat, savemat
from scipy.sparse import csc_array
from support import cli, refused, write_scenario

import turbohymp_cli as hymp
from turbohymp_cli.errors import EstimateWarning, InputWarning
from turbohymp_cli.model.capture import FitReport

pytestmark = pytest.mark.filterwarnings("error::turbohymp_cli.errors.InputWarning")


@pytest.mark.parametrize("save", SAVERS)
@pytest.mark.parametrize(
    "parts",
    [
        {"received": I, "received_imag": Q},
        {"received_re": I, "received_im": Q},
        {"receivedI": I, "receivedQ": Q},
        {"real_received": I, "imag_received": Q},
        {"received": {"real": I, "imag": Q}},
        {"received": np.stack([I, Q], axis=-1)},
    ],
    ids=lambda parts: "+".join(parts),
)
def test_real_and_imaginary_parts_are_joined(save, parts):
    save("c.mat", REST | parts)
    assert_array_equal(hymp.load_capture("c.mat").received, COUNTS)


@pytest.mark.parametrize("save", SAVERS[:3])
@pytest.mark.parametrize("names", ["i,q", "I,Q", "re,im", "r,i"])
def test_records_are_joined(save, names):
    save("c.mat", REST | {"received": np.rec.fromarrays([I, Q], names=names)})
    assert_array_equal(hymp.load_capture("c.mat").received, COUNTS)


@pytest.mark.parametrize("save", SAVERS)
def test_one_of_several_captures_is_chosen_by_name(save):
    save("c.mat", {"day": ARRAYS, "night": ARRAYS | {"received": COUNTS}})
    assert "2 captures, 'day', 'night'; choose one with --capture" in refused("estimate", "c.mat")
    assert_array_equal(hymp.load_capture("c.mat", capture="night").received, COUNTS)
    assert "no capture 'dusk'" in refused("estimate", "c.mat", "--capture", "dusk")
    cli("estimate", "c.mat", "--capture", "day", "-e", "toy_estimators:matched")
    assert Path("c.day.estimate.mat").exists()


def test_arrays_and_cells_of_structs_hold_several_captures():
    both = [ARRAYS, ARRAYS | {"received": COUNTS}]
    structs = np.array([tuple(each.values()) for each in both], [(name, "O") for name in ARRAYS])
    for runs in (structs, np.array(both, object)):
        savemat("c.mat", {"runs": runs})
        assert_array_equal(hymp.load_capture("c.mat", "runs(2)").received, COUNTS)
    with h5py.File("c.h5", "w") as file:
        file.create_group("runs").attrs["MATLAB_class"] = np.bytes_("struct")
        for name in ARRAYS:
            cells = [file.create_dataset(f"#refs#/{name}{i}", data=both[i][name]) for i in (0, 1)]
            file["runs"].create_dataset(name, data=[c.ref for c in cells], dtype=h5py.ref_dtype)
    assert_array_equal(hymp.load_capture("c.h5", "runs(2)").received, COUNTS)
    cell = "# name: runs\n# type: cell\n# rows: 1\n# columns: 2\n"
    Path("c.txt").write_text(cell + "".join(octave("<cell-element>", each) for each in both))
    assert_array_equal(hymp.load_capture("c.txt", "runs(2)").received, COUNTS)


@pytest.mark.parametrize("save", SAVERS)
def test_a_field_of_an_unrelated_struct_is_not_taken(save):
    save("c.mat", ARRAYS | {"noise_variance": 2.0, "other": {"noise_variance": 123.0}})
    assert hymp.load_capture("c.mat").noise_variance[0] == 2
    save("c.mat", ARRAYS | {"other": {"noise_variance": 123.0}})
    with pytest.warns(InputWarning, match="'other/noise_variance' is not used"):
        assert hymp.load_capture("c.mat").noise_variance is None
    save("c.mat", {"run": ARRAYS, "noise_variance": 2.0})
    with pytest.warns(InputWarning, match="'noise_variance' is taken from outside 'run'"):
        assert hymp.load_capture("c.mat").noise_variance[0] == 2


@pytest.mark.parametrize(
    ("name", "field"),
    [
        ("orientation", "array_orientation_deg"),
        ("NoiseVar", "noise_variance"),
        ("sigma2", "noise_variance"),
        ("spacing", "antenna_spacing"),
        ("bs_height", "station_heights"),
        ("ue_pos", "user_positions"),
    ],
)
def test_a_name_that_is_nearly_right_warns(name, field):
    np.savez("c.npz", **ARRAYS, **{name: 1}, timestamp=0, carrier_hz=1e9, x=1)
    with pytest.warns(InputWarning, match=f"'{name}' is not used; did you mean '{field}'"):
        hymp.load_capture("c.npz")


def test_sparse_pilots_are_read():
    pilots = ARRAYS["pilots"] * (np.arange(24)[:, None] % 3 == np.arange(40) % 3)
    sparse, rest = csc_array(pilots), {k: v for k, v in ARRAYS.items() if k != "pilots"}
    save_h5(
        "c.h5", rest | {"pilots": {"data": sparse.data, "ir": sparse.indices, "jc": sparse.indptr}}
    )
    with h5py.File("c.h5", "a") as file:
        file["pilots"].attrs["MATLAB_sparse"] = 24
    savemat("c.mat", rest | {"pilots": sparse})
    save_octave("c.txt", rest)
    with open("c.txt", "a") as file:
        file.write("# name: pilots\n# type: sparse complex matrix\n# rows: 24\n# columns: 40\n")
        for l, k in np.argwhere(pilots):
            file.write(f"{l + 1} {k + 1} ({pilots[l, k].real},{pilots[l, k].imag})\n")
    for path in ("c.h5", "c.mat", "c.txt"):
        assert_array_equal(hymp.load_capture(path).pilots, pilots)


@pytest.mark.parametrize("block", [0, 512, 4096])
def test_soft_links_are_followed_behind_any_user_block(block):
    links = {"noise_variance": h5py.SoftLink("now/n"), "now": h5py.SoftLink("/cal")}
    save_h5(
        "c.h5", ARRAYS | links | {"cal": {"n": 2.0, "up": h5py.SoftLink("/")}}, userblock_size=block
    )
    assert hymp.load_capture("c.h5").noise_variance[0] == 2


@pytest.mark.parametrize(
    "link",
    [h5py.SoftLink("/gone"), h5py.SoftLink("/noise_variance"), h5py.ExternalLink("o.h5", "n")],
)
def test_a_link_that_is_not_followed_is_named(link):
    save_h5("o.h5", {"n": 2.0})
    save_h5("c.h5", ARRAYS | {"noise_variance": link})
    assert "noise_variance: expected a numeric array, got a link" in refused("estimate", "c.h5")


def test_degrees_are_refused_and_far_metres_are_not():
    def moved(origin, scale):
        places = {name: origin + scale * ARRAYS[name] for name in ("base_stations", "prior_means")}
        np.savez("c.npz", **ARRAYS | places)
        return "c.npz"

    assert "longitude and latitude" in refused("estimate", moved([151.2, -33.9], 1e-5))
    for origin, scale in (([533244, 5464294], 1), (0, 1e-3), (50, 0.01)):
        assert hymp.load_capture(moved(origin, scale)).sizes["Q"] == 4


@pytest.mark.parametrize("ending", ["npz", "h5", "mat"])
def test_the_wider_fields_survive_a_file(ending):
    system = {
        "users": 9,
        "targets": 0,
        "unlisted_targets": 1,
        "station_heights": 7,
        "user_height": 2,
    }
    cli("sample", write_scenario(system=system), "-o", f"c.{ending}")
    capture = hymp.load_capture(f"c.{ending}")
    assert capture.prior_means.shape == (0, 2) and capture.area.tolist() == [[0, 0], [100, 100]]
    assert (capture.station_heights[3], capture.user_height) == (7, 2)


def test_without_priors_true_errors_come_by_assignment():
    bare = {name: ARRAYS[name] for name in ("received", "pilots")}
    bare["base_stations"] = np.c_[ARRAYS["base_stations"], np.zeros(4)]
    np.savez("c.npz", **bare)
    assert "give 'area' and no priors" in refused("estimate", "c.npz")
    listed, other = FRAME.truth.positions
    np.savez(
        "c.npz", **bare, area=[[0, 0], [99, 99]], true_positions=listed, true_other_positions=other
    )
    rows = cli("estimate", "c.npz", "-e", "capture_savers:found_two").stdout.splitlines()[2:5]
    assert [row.split()[3:] for row in rows] == [["0.750", "0.500"], ["0.500"], ["none", "left"]]
    output = cli("estimate", "c.npz", "-e", "capture_savers:found_none").stdout
    assert "No target was found" in output and output.count("was not found") == 2


@pytest.mark.parametrize("ok", [True, False])
@pytest.mark.parametrize(
    ("ending", "load"), [("npz", np.load), ("h5", h5py.File), ("mat", loadmat)]
)
def test_findings_are_printed_once_and_written(ok, ending, load, monkeypatch, recwarn):
    fit = FitReport(
        ok, ("BS 2 is 5° off.", "Short."), {"diffuse dB": -9.5, "direct": {"users": [1, 2]}}
    )
    result = answer(FRAME.truth.positions, fit=fit, details={"converged": False})
    monkeypatch.setattr("turbohymp_cli.scenario.estimators.Estimator.__call__", lambda *_: result)
    np.savez("c.npz", **ARRAYS)
    printed = cli("estimate", "c.npz", "-o", f"e.{ending}", "--strict", code=int(not ok))
    assert printed.stderr.count("warning: BS 2 is 5° off.") == 1
    assert not [each for each in recwarn if issubclass(each.category, EstimateWarning)]
    assert "iteration limit" in printed.stderr and ("misfit" in printed.stderr) != ok
    assert "diffuse dB: -9.5" in printed.stdout
    cli("estimate", "c.npz")
    written = load(f"e.{ending}")
    first = np.ravel(np.ravel(written["fit_findings"][()])[0])[0]
    assert (first.decode() if ending == "h5" else first) == "BS 2 is 5° off."
    assert written["fit_ok"][()] == ok and written["other_positions"].size == 0
    assert_allclose(np.ravel(written["effect_direct_users"]), [1, 2])
