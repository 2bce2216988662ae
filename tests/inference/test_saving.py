import hashlib
import io
import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest

import gmrf
from gmrf._base.errors import TooLargeError

SAVED = Path(__file__).parents[1] / "released" / "saved"
# What each model predicted when it was saved. Never write these again: users' files must keep their meaning.
VERSION_1 = json.loads((SAVED / "v1.json").read_text())
DENSE = SAVED / "v1-dense.gmrf"


def predictions(model, name="dense"):
    return model.predict(VERSION_1[name]["points"], True, covariates=VERSION_1[name]["covariates"])


@pytest.mark.parametrize("name", VERSION_1)
def test_version_1_files_predict_as_they_did_and_survive_saving_and_pickling(name, tmp_path):
    model, then = gmrf.load(SAVED / f"v1-{name}.gmrf"), VERSION_1[name]
    model.save(tmp_path / "again.gmrf")
    for copy in (model, gmrf.load(tmp_path / "again.gmrf"), pickle.loads(pickle.dumps(model))):
        np.testing.assert_allclose(predictions(copy, name), [then["mean"], then["std"]], atol=1e-8)
        assert (copy.method_, copy.kernel_, copy.summary()) == (
            then["method"],
            model.kernel_,
            model.summary(),
        )


def test_a_loaded_model_keeps_its_names_and_can_be_fitted_again():
    model = gmrf.load(DENSE)
    assert (model.feature_names_in_.tolist(), model.coef_names_[-1]) == (["east", "north"], "height")
    assert (model.kernel, model.trend, model.likelihood) == (gmrf.Matern(nu=1.5), "linear", "reml")
    before = model.log_likelihood_
    assert model.fit(model.X_, model.y_, model.covariates_).log_likelihood_ == pytest.approx(before, abs=0.01)


def test_the_same_model_gives_the_same_bytes(tmp_path):
    gmrf.load(DENSE).save(tmp_path / "a")
    gmrf.load(tmp_path / "a").save(tmp_path / "b")
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()


def rewritten(path, change, resealed=True):
    with zipfile.ZipFile(DENSE) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    change(members)
    if resealed:
        del members["sha256.json"]
        digests = {name: hashlib.sha256(data).hexdigest() for name, data in members.items()}
        members["sha256.json"] = json.dumps(digests)
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return path


def replacing(old, new):
    def change(members):
        assert old in members["model.json"]
        members["model.json"] = members["model.json"].replace(old, new)

    return change


def holding(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return lambda members: members.update({"1.npy": stream.getvalue()})


@pytest.mark.parametrize(
    ("change", "resealed", "message"),
    [
        (replacing(b'"version": 1', b'"version": 4'), False, "format 4.*upgrade gmrf"),
        (replacing(b"gmrf model", b"other"), True, "not a gmrf model"),
        (replacing(b'"nu": 1.5', b'"nu": 2.5'), False, "damaged.*checksum"),
        (replacing(b'"Matern"', b'"Future"'), True, "Future"),
        (replacing(b'"template"', b'"other"'), True, "damaged"),
        (holding(np.zeros(30)), False, "damaged.*checksum"),
        (holding(np.array([print] * 30)), True, "damaged"),
        (lambda members: members.pop("0.npy"), False, "damaged"),
        (lambda members: members.pop("model.json"), False, "no model.json"),
    ],
)
def test_a_newer_or_altered_file_is_refused(tmp_path, change, resealed, message):
    with pytest.raises(ValueError, match=message):
        gmrf.load(rewritten(tmp_path / "m.gmrf", change, resealed))


def test_no_cut_or_flipped_byte_changes_a_prediction_silently(tmp_path):
    whole, expected, path, refused = DENSE.read_bytes(), predictions(gmrf.load(DENSE)), tmp_path / "m", 0
    places = range(0, len(whole), 7)
    for at in places:
        path.write_bytes(whole[:at])
        with pytest.raises(ValueError, match=r"damaged|not a gmrf model"):
            gmrf.load(path)
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x14]) + whole[at + 1 :])
        try:
            model = gmrf.load(path)
        except ValueError:
            refused += 1
        else:
            np.testing.assert_array_equal(predictions(model), expected)
    assert refused > len(places) / 2


def test_a_pickle_is_not_a_model(tmp_path):
    (tmp_path / "m").write_bytes(pickle.dumps(gmrf.load(DENSE)))
    with pytest.raises(ValueError, match="not a gmrf model"):
        gmrf.load(tmp_path / "m")


def test_a_model_past_the_memory_is_refused_before_it_is_unpacked(tmp_path, monkeypatch):
    path = rewritten(tmp_path / "m", holding(np.zeros(2**21)))
    monkeypatch.setattr("gmrf._base.memory.available_memory", lambda: 2**20)
    with pytest.raises(TooLargeError, match=r"32\.0 MiB"):
        gmrf.load(path)


def test_code_cannot_be_saved_and_the_old_file_stays(tmp_path):
    (tmp_path / "m").write_text("old")
    model = gmrf.Kriging(gmrf.Matern(1, 1, 1), trend=np.cos, noise=0.1)
    with pytest.raises(ValueError, match="not fitted"):
        model.save(tmp_path / "m")
    with pytest.raises(ValueError, match=r"trend that is a function.*covariates"):
        model.fit([0.0, 1, 2], [1.0, 3, 2]).save(tmp_path / "m")
    assert (tmp_path / "m").read_text() == "old"
