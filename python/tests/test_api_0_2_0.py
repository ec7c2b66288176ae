"""A program that uses the whole Python API of release 0.2.0, and passes with that release.

Never edit this file. If it stops passing, a change has broken users' programs.
"""

import dataclasses
import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import onnx
import pandas as pd
import pytest

import packshare
from packshare import Client, InferenceSession, Owner, TrialCluster

pytestmark = pytest.mark.filterwarnings("ignore::packshare.Note")

PACKSHARE = Path(__file__).resolve().parents[2] / "packshare"
DIGIT = PACKSHARE / "assets/digit.png"
HOMES = PACKSHARE / "tests/cases/sk-text-columns/model.onnx"
WORKBOOK = PACKSHARE / "tests/cases/files/rows.xlsx"


def parsed(text, **constants):
    model = onnx.parser.parse_model('<ir_version: 8, opset_import: ["": 17]>' + text)
    model.graph.initializer.extend(onnx.numpy_helper.from_array(x, n) for n, x in constants.items())
    return model


def relu(shape):
    """It shows how an input was read."""
    return parsed(f"relu (float[{shape}] x) => (float[{shape}] y) {{ y = Relu(x) }}")


W = np.float32([[1, -1, 0.5], [-2, 3, 0.25]])
MODEL = parsed(
    """two (float[N,2] a, float[N,2] b) => (float[N,3] scores, float[N,2] sum) {
        sum = Add(a, b)  product = MatMul(sum, w)  scores = Relu(product)
    }""",
    w=W,
)
FEEDS = {"a": np.float32([[1, 2], [3, -1.5]]), "b": [[0, 1], [1, 2]]}
SUM = FEEDS["a"] + FEEDS["b"]
SCORES = np.maximum(SUM @ W, 0)
PHASE = {
    "seconds": float,
    "rounds": int,
    "sent_bytes_mean": int,
    "sent_bytes_max": int,
    "payload_bytes_mean": int,
    "cpu_seconds": float,
    "kernel_seconds": float,
    "prg_seconds": float,
    "network_seconds": float,
}


def assert_near(outputs, *expected):
    assert len(outputs) == len(expected)
    for output, wanted in zip(outputs, expected):
        assert (output.dtype, output.shape) == (np.float32, np.shape(wanted))
        np.testing.assert_allclose(output, wanted, rtol=0.005, atol=0.01)


def assert_has(document, **expected):
    """Later releases may add keys. A type stands for any value of that type."""
    for key, wanted in expected.items():
        if isinstance(wanted, type):
            assert type(document[key]) is wanted, key
        else:
            assert document[key] == wanted, key


def test_the_package_and_its_command():
    names = """BackendError BusyError Client Error FileError FixedPointOverflowError InputError
        InferenceSession InternalError MemoryBudgetError ModelError NetworkError NodeArg Note
        Outputs Owner Phase RefusedError Report SettingsError TrialCluster"""
    for name in names.split():
        assert name in packshare.__all__ and getattr(packshare, name).__module__ == "packshare"
    command = [sys.executable, "-m", "packshare", "--version"]
    assert subprocess.check_output(command, text=True).split() == [
        "packshare",
        packshare.__version__,
    ]


def test_a_session_is_like_onnxruntimes(tmp_path):
    source, path = MODEL.SerializeToString(), tmp_path / "model.onnx"
    path.write_bytes(source)
    for given in (path, str(path), source, bytearray(source), memoryview(source), MODEL):
        session = InferenceSession(given, None, ["CPUExecutionProvider"], simulate=True)
        assert_near(session.run(None, FEEDS, None), SCORES, SUM)

    keywords = {"path_or_bytes": MODEL, "sess_options": None, "providers": None}
    with InferenceSession(**keywords, parties=3) as session:
        assert session.report is None and "InferenceSession" in repr(session)
        assert session.get_inputs() == [
            packshare.NodeArg(name="a", type="tensor(float)", shape=["N", 2]),
            packshare.NodeArg("b", "tensor(float)", ["N", 2]),
        ]
        described = [(x.name, x.type, x.shape) for x in session.get_outputs()]
        assert described == [
            ("scores", "tensor(float)", ["N", 3]),
            ("sum", "tensor(float)", ["N", 2]),
        ]
        outputs = session.run(output_names=["sum", "scores"], input_feed=FEEDS, run_options=None)
        assert isinstance(outputs, packshare.Outputs) and isinstance(outputs, list)
        assert (outputs.names, outputs.class_names) == (["sum", "scores"], [])
        assert_near(outputs, SUM, SCORES)
        with pytest.raises(TypeError):
            pickle.dumps(session)
    with pytest.raises(packshare.SettingsError):
        session.run(None, FEEDS)
    session.close()


def test_the_report():
    options = {"link": "lan", "tls": True, "backend": "scalar", "memory": "900MB"}
    session = InferenceSession(MODEL, parties=7, threshold=2, per_layer=True, **options)
    session.run(None, FEEDS)
    report = session.report
    assert isinstance(report, packshare.Report) and 0 <= report.largest_difference < 0.01
    assert (report.parties, report.threshold, report.samples) == (7, 2, 2)
    assert report.simulated is False and report.calibration_note is None
    figures = report.to_dict()
    assert json.loads(json.dumps(figures)) == figures
    for name in ("setup", "offline", "online"):
        phase = getattr(report, name)
        assert isinstance(phase, packshare.Phase) and phase.seconds > 0
        assert_has(dataclasses.asdict(phase), **PHASE)
        assert_has(figures[name], **{field: getattr(phase, field) for field in PHASE})
    assert_has(figures, parties=7, threshold=2, packing=2, samples=2, backend="scalar", link=str)
    assert_has(figures, protocol="fused", rounding="random", overflow_check=True, input_guard=True)
    assert_has(figures, tls=True, tcp=True, simulated=False, calibration_note=None, batches=1)
    assert_has(figures, busiest_party_ratio=float, predicted_memory_bytes=int)
    assert "peak_memory_bytes" in figures
    work = """exchanges operations transferred_bytes row_multiply_adds products
        product_multiply_adds product_bytes"""
    assert_has(figures["backend_work"], **dict.fromkeys(work.split(), int))
    distance = {"largest_difference": float, "largest_value": float}
    assert_has(figures["reference"], same_class=2, **distance)
    assert_has(figures["reference"]["layers"][0], name=str, **distance)
    assert "online" in str(report) and "<table>" in report._repr_html_()
    assert pickle.loads(pickle.dumps(report)).to_dict() == figures

    session.run(None, FEEDS)
    assert (session.report.setup.seconds, session.report.setup.sent_bytes_mean) == (0, 0)


def test_the_options_of_precision():
    exact = {"rounding": "exact", "fraction_bits": 14, "weight_bits": 18, "window_bits": 26}
    private = InferenceSession(MODEL, parties=5, memory=10**9, **exact).run(None, FEEDS)
    assert_near(private, SCORES, SUM)
    simulation = InferenceSession(MODEL, parties=5, simulate=True, **exact)
    np.testing.assert_array_equal(simulation.run(None, FEEDS)[0], private[0])
    report = simulation.report
    assert (report.simulated, report.setup, report.offline, report.online) == (True, *[None] * 3)
    assert_has(report.to_dict(), simulated=True, rounding="exact", parties=5, samples=2)

    paper = InferenceSession(MODEL, parties=3, protocol="paper", rounding="random", link="none")
    assert_near(paper.run(None, FEEDS), SCORES, SUM)
    assert paper.report.to_dict()["protocol"] == "paper"

    large = {name: np.multiply(x, 1e5) for name, x in FEEDS.items()}
    calibrated = InferenceSession(MODEL, parties=3, calibrate=large, protocol="fused")
    np.testing.assert_allclose(calibrated.run(["sum"], large)[0], SUM * 1e5, rtol=0.005)
    assert calibrated.report.calibration_note is None
    following = InferenceSession(MODEL, parties=3)
    with pytest.warns(packshare.Note):
        np.testing.assert_allclose(following.run(["sum"], large)[0], SUM * 1e5, rtol=0.005)
    assert isinstance(following.report.calibration_note, str)


def test_none_and_other_spellings_of_a_value_are_taken():
    names = """parties threshold protocol backend memory link calibrate select_outputs reveal
        input_shape fraction_bits weight_bits window_bits rounding pixel_range mean std resize
        background channels skip_columns decimal header total_row sheet"""
    switches = {"tls": False, "per_layer": False, "simulate": True}
    session = InferenceSession(MODEL, **dict.fromkeys(names.split()), **switches)
    assert_near(session.run(None, FEEDS), SCORES, SUM)
    assert (session.report.parties, session.report.threshold) == (11, 3)

    spelled = {"parties": np.int64(5), "threshold": "2", "simulate": 1, "memory": 2e9}
    session = InferenceSession(relu("N,2"), **spelled, mean=np.float32([1, 2]), std=np.float64(2))
    assert_near(session.run(None, [[3, 8]]), [[1, 3]])
    assert (session.report.parties, session.report.threshold) == (5, 2)


def test_the_options_of_a_model():
    for chosen in ("sum", ["sum"]):
        session = InferenceSession(MODEL, select_outputs=chosen, reveal="scores", simulate=True)
        assert_near(session.run(None, FEEDS), SUM)
    session = InferenceSession(MODEL, select_outputs="scores", reveal="label", parties=3)
    [labels] = session.run(None, FEEDS)
    assert (labels.dtype, labels.tolist()) == (np.int64, [1, 0])

    x = np.float32([[[1, -2], [3, 4], [-5, 6]]])
    assert_near(InferenceSession(relu("N,L,2"), simulate=True).run(None, x), np.maximum(x, 0))
    for shape in ((1, 3, 2), [None, 3, 2], {"x": (1, 3, 2)}):
        fixed = InferenceSession(relu("N,L,2"), input_shape=shape, simulate=True)
        assert_near(fixed.run(None, x), np.maximum(x, 0))
        with pytest.raises(packshare.InputError):
            fixed.run(None, x[:, :2])


def test_the_options_of_reading(tmp_path):
    def read(feeds, shape="N,2", **options):
        return InferenceSession(relu(shape), simulate=True, **options).run(None, feeds)

    table = tmp_path / "rows.csv"
    table.write_text("7;8;9\n1,500;5;2,250\n3,000;6;4,000\n0;1;2\n")
    options = {"header": True, "total_row": True, "decimal": "comma"}
    assert_near(read(table, skip_columns=[2], **options), [[1.5, 2.25], [3, 4]])
    scaled = read(str(table), skip_columns="2", mean=[1, 2], std=0.5, **options)
    assert_near(scaled, [[1, 0.5], [4, 4]])
    assert_near(read([51, 255], pixel_range=(0, 10), mean=1, std=[1, 3]), [[1, 3]])
    assert read({"x": WORKBOOK}, "N,4", sheet="Sheet1", decimal="point")[0].shape == (8, 4)

    [first] = read(DIGIT, "N,3,4,3", resize="crop", background="black", channels="first")
    [last] = read(DIGIT, "N,3,4,3", resize="stretch", background="white", channels="last")
    assert first.max() > 0.1 and last.max() > 0.1
    assert np.ptp(first, axis=1).max() < 0.01 and np.ptp(last, axis=3).max() < 0.01


def test_a_data_frame_gives_text_labels():
    columns = {"rooms": [2, 4, 5], "town": ["Köln", "Oslo", "x"], "width__cm_": [38.5, None, 61]}
    outputs = InferenceSession(HOMES, parties=3).run(None, pd.DataFrame(columns))
    # These are onnxruntime's outputs.
    assert (outputs[0].dtype, outputs[0].tolist()) == (object, ["sold", "kept", "sold"])
    assert_near(outputs[1:], [[0.24182, 0.75818], [0.89354, 0.10646], [0.0358, 0.9642]])
    assert outputs.class_names == ["kept", "sold"]


def test_progress_may_stop_a_run():
    def stop(fraction, activity):
        assert 0 <= fraction <= 1 and isinstance(activity, str)
        raise KeyboardInterrupt

    # The link makes the run last long enough to be heard of.
    with pytest.raises(KeyboardInterrupt):
        InferenceSession(MODEL, parties=3, link="1gbit,400ms", progress=stop).run(None, FEEDS)
    assert_near(InferenceSession(MODEL, parties=3, progress=False).run(None, FEEDS), SCORES, SUM)


def test_errors_have_classes(tmp_path):
    bases = {
        packshare.SettingsError: ValueError,
        packshare.ModelError: ValueError,
        packshare.InputError: ValueError,
        packshare.FileError: OSError,
        packshare.FixedPointOverflowError: OverflowError,
        packshare.NetworkError: ConnectionError,
        packshare.MemoryBudgetError: Exception,
        packshare.BackendError: Exception,
        packshare.RefusedError: Exception,
        packshare.BusyError: Exception,
        packshare.InternalError: Exception,
    }
    assert all(issubclass(x, base) and issubclass(x, packshare.Error) for x, base in bases.items())
    assert issubclass(packshare.Note, UserWarning)

    overflowing = {"a": [[-500, 500]], "b": [[-500, 500]]}
    for kind, model, options, feeds in [
        (packshare.SettingsError, MODEL, {"parties": 2}, FEEDS),
        (packshare.SettingsError, MODEL, {"parties": -1}, FEEDS),
        (packshare.SettingsError, MODEL, {"protocol": "other"}, FEEDS),
        (packshare.SettingsError, MODEL, {"memory": "much"}, FEEDS),
        (packshare.SettingsError, MODEL, {"tls": "no"}, FEEDS),
        (packshare.FileError, tmp_path / "none.onnx", {}, FEEDS),
        (packshare.ModelError, b"no model", {}, FEEDS),
        (packshare.InputError, MODEL, {}, {"a": [1, 2, 3], "b": [1, 2]}),
        (packshare.BackendError, MODEL, {"backend": "gpu:99"}, FEEDS),
        (
            packshare.MemoryBudgetError,
            PACKSHARE / "assets/minionn-mnist.onnx",
            {"memory": "1MB"},
            DIGIT,
        ),
        (packshare.FixedPointOverflowError, MODEL, {"fraction_bits": 13}, overflowing),
    ]:
        with pytest.raises(kind) as raised:
            InferenceSession(model, **{"parties": 3, **options}).run(None, feeds)
        copy = pickle.loads(pickle.dumps(raised.value))
        assert (type(copy), copy.party, copy.retryable) == (kind, None, False) and str(copy)
    with pytest.raises(TypeError):
        InferenceSession(MODEL, partys=3)


def test_a_cluster():
    with TrialCluster(parties=4, threshold=1, spare=1, replicas=2, backend="scalar") as trial:
        assert all(x.is_file() for x in (trial.cluster, trial.owner_key, trial.client_key))
        assert isinstance(trial.owner(), Owner) and "TrialCluster" in repr(trial)
        times = {"deadline": 60.5, "timeout": 120, "progress": False}
        with Owner(str(trial.cluster), trial.owner_key, **times) as owner:
            use_as_owner(owner, trial.client())
            client = Client(cluster=trial.cluster, key=trial.client_key, deadline=2, timeout=None)
            owner.publish("m", MODEL)
            assert_near(pickle.loads(pickle.dumps(client)).run("m", FEEDS), SCORES, SUM)
            check_status(owner.status())
            check_status(client.status(require_models=True))
            owner.remove(name="m")
            with pytest.raises(packshare.ModelError):
                client.run("m", FEEDS)
    trial.close()
    assert not trial.cluster.exists() and "Client" in repr(client)
    assert_has(client.status()["error"], kind="network", message=str, party=int, retryable=True)
    with pytest.raises(packshare.NetworkError) as raised:
        client.run("m", FEEDS)
    assert raised.value.retryable
    client.close()


def use_as_owner(owner, client):
    published = owner.publish(name="m", model=MODEL, calibrate=FEEDS, rate="3/day")
    assert_has(published, name="m", version=str, parties=4, threshold=1, clients=None)
    assert_has(published, input_shape=[1, 2], input_limit=float, output_shape=[1, 3], missed=list)
    assert_has(published["rate"], samples=3, seconds=86_400)
    assert_has(published["inputs"][1], name="b", shape=[1, 2], type="float", limit=float)
    assert_has(published["outputs"][1], name="sum", shape=[1, 2], type="float")
    assert "precision_note" in published
    outputs = client.run(name="m", feeds=FEEDS)
    assert_near(outputs, SCORES, SUM)
    assert (outputs.names, outputs.class_names) == (["scores", "sum"], [])
    # Each replica counts for itself.
    with pytest.raises(packshare.BusyError) as busy:
        for _ in range(3):
            client.run("m", FEEDS)
    assert busy.value.retryable

    stranger = "ed25519:" + "0" * 64
    for allow in (stranger, [stranger]):
        assert len(owner.publish("m", MODEL, allow=allow, rate="9/hour")["clients"]) == 1
    with pytest.raises(packshare.RefusedError) as refused:
        client.run("m", FEEDS)
    assert refused.value.party in range(1, 5) and not refused.value.retryable

    bits = {"fraction_bits": 14, "weight_bits": 18, "window_bits": 26, "rounding": "exact"}
    published = owner.publish(
        "m", MODEL, open=True, select_outputs="scores", reveal="label", **bits
    )
    assert (published["clients"], published["rate"]) == (None, None)
    [labels] = client.run("m", FEEDS)
    assert (labels.dtype, labels.tolist()) == (np.int64, [1, 0])

    names = "pixel_range resize background channels skip_columns decimal header total_row sheet"
    reading = {**dict.fromkeys(names.split()), "mean": 1, "std": 2}
    x = [[[3, 9], [-1, 5]]]
    owner.publish("m", relu("N,L,2"), input_shape=(1, 2, 2), calibrate=x, **reading)
    assert_near(client.run("m", x, **reading), [[[1, 4], [0, 2]]])


def check_status(status):
    assert "error" not in status and json.loads(json.dumps(status)) == status
    assert_has(status, threshold=1, spare=1, replicas=2)
    assert len(status["parties"]) == 8
    first, [model] = status["parties"][0], status["models"]
    assert_has(first, party=1, replica=1, address=str, state="ready", ready=True, missing=list)
    assert_has(first, release=packshare.__version__, backend="scalar", leader=int)
    assert_has(first, waiting=int, running=int, models=list)
    assert_has(model, name="m", version=str, owner=str, pooled=int, servable=True, problems=list)
    held = next(copy for party in status["parties"] for copy in party["models"])
    assert_has(held, name="m", version=str, owner=str, pooled=int, servable=bool, problem=None)
