import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import onnx
import onnxruntime
import pytest
from helpers import (
    CASES,
    COMMAND,
    DIGIT,
    MNIST,
    assert_close,
    model,
    normal,
    perceptron,
    reference,
    run,
)
from onnx import TensorProto

import packshare
from packshare import InferenceSession

WITH_ARRAYS = sorted(path.parent.name for path in CASES.glob("*/input.np?"))
may_calibrate = pytest.mark.filterwarnings("ignore:calibrated on the input")


def described(ports):
    return [(port.name, port.type, port.shape) for port in ports]


def test_the_first_lines_of_the_manual():
    x = np.abs(normal(2, 1, 28, 28)) / 4
    session = packshare.InferenceSession(MNIST, parties=11)
    [logits] = session.run(None, {"input": x})
    assert_close([logits], reference(MNIST, {"input": x}))
    assert (session.report.parties, session.report.threshold, session.report.samples) == (11, 3, 2)


@may_calibrate
@pytest.mark.parametrize("simulate", [False, True])
@pytest.mark.parametrize("case", WITH_ARRAYS)
def test_outputs_have_onnxruntimes_order_types_and_values(case, simulate):
    path = CASES / case / "model.onnx"
    ours, theirs = (
        InferenceSession(path, parties=5, simulate=simulate),
        onnxruntime.InferenceSession(path),
    )
    assert described(ours.get_inputs()) == described(theirs.get_inputs())
    given = np.load(next((CASES / case).glob("input.np?")))
    feeds = {ours.get_inputs()[0].name: given} if isinstance(given, np.ndarray) else dict(given)
    outputs = ours.run(None, feeds)
    assert_close(outputs, reference(path, feeds))
    assert (
        outputs.names
        == [x.name for x in ours.get_outputs()]
        == [x.name for x in theirs.get_outputs()]
    )


def test_outputs_are_described_as_they_come():
    path = CASES / "features-then-label/model.onnx"
    theirs = onnxruntime.InferenceSession(path).get_outputs()
    assert described(InferenceSession(path).get_outputs()) == described(theirs)
    assert described(InferenceSession(CASES / "files/wine.onnx").get_outputs()) == [
        ("output_label", "tensor(string)", [None]),
        ("output_probability", "tensor(float)", [None, 3]),
    ]


@pytest.mark.parametrize("element", [TensorProto.DOUBLE, TensorProto.FLOAT16])
def test_an_output_has_its_declared_type(element):
    source = model([("y", "Relu", "x")], {"x": (element, ["N", 4])}, {"y": (element, ["N", 4])})
    x = normal(2, 4).astype(onnx.helper.tensor_dtype_to_np_dtype(element))
    assert_close(InferenceSession(source, parties=3).run(None, {"x": x}), [np.maximum(x, 0)])


def test_outputs_are_chosen_by_name():
    path, feeds = CASES / "two-outputs/model.onnx", {"x": normal(3, 6)}
    session = InferenceSession(path, parties=3)
    names = [output.name for output in reversed(session.get_outputs())]
    for chosen in (names, names[:1], names[:1] * 2):
        assert_close(session.run(chosen, feeds), reference(path, feeds, chosen))
    with pytest.raises(packshare.SettingsError, match="no output 'z', only 'Gemm_7_0'"):
        session.run(["z"], feeds)
    with pytest.raises(TypeError, match="list of output names"):
        session.run(feeds, None)


def test_an_input_that_no_chosen_output_needs_may_be_fed_or_not():
    ports = [{"a": ["N", 2], "b": ["N", 2]}, {"p,1": ["N", 2], "q": ["N", 2]}]
    source = model([("p,1", "Relu", "a"), ("q", "Relu", "b")], *ports)
    session, a = InferenceSession(source, parties=3, select_outputs="p,1"), normal(2, 2)
    for feeds in ({"a": a}, {"a": a, "b": a}):
        assert_close(session.run(None, feeds), [np.maximum(a, 0)])


def test_a_model_is_a_path_bytes_or_a_proto(tmp_path):
    source, feeds, path = perceptron(), {"x": normal(2, 4)}, tmp_path / "modèle.onnx"
    onnx.save(onnx.load_from_string(source), path, save_as_external_data=True, size_threshold=0)
    for given in (source, bytearray(source), onnx.load_from_string(source), path, str(path)):
        session = InferenceSession(given, providers=["CPUExecutionProvider"], parties=3)
        assert_close(session.run(None, feeds), reference(source, feeds))
    with pytest.raises(TypeError, match="not dict; export it"):
        InferenceSession({})


def test_the_weights_are_shared_once_and_each_run_is_preprocessed():
    session, reports = InferenceSession(perceptron(), parties=7), []
    for seed, samples in enumerate([2, 2, 5, 2]):
        feeds = {"x": normal(samples, 4, seed=seed)}
        assert_close(session.run(None, feeds), reference(perceptron(), feeds))
        reports.append(session.report)
    assert [report.setup.sent_bytes_mean > 0 for report in reports] == [True, False, False, False]
    offline = [report.offline.payload_bytes_mean for report in reports]
    assert 0 < offline[0] == offline[1] == offline[3] < offline[2]


def test_a_later_input_out_of_range_is_calibrated_for():
    session, large = InferenceSession(perceptron(), parties=3), {"x": normal(2, 4) * 1e5}
    session.run(None, {"x": normal(2, 4)})
    with pytest.warns(packshare.Note, match="calibrated on the input") as notes:
        assert_close(session.run(None, large), reference(perceptron(), large))
    assert notes[0].filename == __file__
    assert session.report.calibration_note == str(notes[0].message)

    # These scales neither overflow nor refuse a small input. They would just be far too coarse.
    small = {"x": normal(2, 4)}
    assert_close(session.run(None, small), reference(perceptron(), small))


def test_a_fixed_precision_stays_and_the_session_outlasts_its_errors():
    x = normal(20, 4)
    session = InferenceSession(perceptron(), parties=3, calibrate={"x": x})
    session.run(None, {"x": x})
    with pytest.raises(packshare.InputError, match="sample 0"):
        session.run(None, {"x": x * 1e5})
    assert_close(session.run(None, {"x": x}), reference(perceptron(), {"x": x}))
    assert session.report.setup.seconds == 0


@pytest.mark.parametrize("simulate", [False, True])
def test_an_overflow_is_an_error(simulate):
    session = InferenceSession(perceptron(), parties=3, fraction_bits=13, simulate=simulate)
    session.run(None, {"x": normal(1, 4)})
    with pytest.raises(packshare.FixedPointOverflowError, match="in 1 of 2 samples"):
        session.run(None, {"x": [[1, 1, 1, 1], [-1000, 1000, -1000, -1000]]})


def test_an_inaccurate_precision_is_warned_of():
    session = InferenceSession(perceptron(), parties=3, fraction_bits=3)
    with pytest.warns(packshare.Note) as notes:
        session.run(None, {"x": normal(9, 4)})
    assert "differs from the float reference" in str(notes[-1].message)


def test_dynamic_axes_follow_each_input():
    path = CASES / "dynamic-height-width/model.onnx"
    session, shared = InferenceSession(path, parties=3), []
    for size in (8, 8, 11):
        feeds = {"x": normal(2, 3, size, 9)}
        assert_close(session.run(None, feeds), reference(path, feeds))
        shared.append(session.report.setup.seconds > 0)
    assert shared == [True, False, True]
    with pytest.raises(packshare.InputError, match="takes 1×3×8×8"):
        InferenceSession(path, input_shape={"x": (None, 3, 8, 8)}).run(None, feeds)


def test_the_simulation_is_the_exactly_rounded_private_result_and_says_what_it_is():
    feeds = {"x": normal(6, 4)}
    private = InferenceSession(perceptron(), parties=5, rounding="exact")
    simulated = InferenceSession(perceptron(), parties=5, rounding="exact", simulate=True)
    [result] = simulated.run(None, feeds)
    np.testing.assert_array_equal(result, private.run(None, feeds)[0])
    assert 0 < simulated.report.largest_difference < 0.01
    assert simulated.report.simulated and simulated.report.online is None
    for text in (repr(simulated), str(simulated.report), simulated.report._repr_html_()):
        assert "protects nothing" in text


def test_only_the_label_is_revealed():
    feeds, session = {"x": normal(6, 4)}, InferenceSession(perceptron(), parties=3, reveal="label")
    assert_close(session.run(None, feeds), [reference(perceptron(), feeds)[0].argmax(1)])
    assert [output.type for output in session.get_outputs()] == ["tensor(int64)"]


@pytest.mark.parametrize(
    "options",
    [
        {"parties": 7, "threshold": 1, "tls": True, "link": "lan", "memory": "900MB"},
        {"parties": 3, "protocol": "paper", "backend": "scalar", "weight_bits": 14},
        {"parties": 3, "rounding": "exact", "window_bits": 26, "fraction_bits": 14},
    ],
)
@pytest.mark.filterwarnings("ignore:expect this precision")
@may_calibrate
def test_options_and_report_are_those_of_infer(options):
    flags = [
        f"--{k.replace('_', '-')}" + ("" if v is True else f"={v}") for k, v in options.items()
    ]
    theirs = json.loads(
        run(*COMMAND, "infer", "--model", MNIST, "--input", DIGIT, "--json", *flags)
    )
    session = InferenceSession(MNIST, **options)
    assert session.report is None
    assert session.run(None, DIGIT)[0].argmax() == 3
    ours = session.report.to_dict()
    for name in ("parties", "threshold", "protocol", "backend", "link", "tls", "rounding"):
        assert ours[name] == theirs[name]
    assert session.report.online.payload_bytes_mean == theirs["online"]["payload_bytes_mean"]


def test_the_report_is_a_table_in_which_a_models_names_stay_text():
    proto = onnx.load_from_string(perceptron())
    for index, node in enumerate(proto.graph.node):
        node.name = f"<script>{index}"
    session = InferenceSession(proto, parties=3, per_layer=True)
    session.run(None, {"x": normal(1, 4)})
    html = session.report._repr_html_()
    assert html.count("<table>") == 2 and ">offline</td>" in html
    assert "&lt;script&gt;" in html and "<script>" not in html
    assert str(pickle.loads(pickle.dumps(session.report))) == str(session.report)


def test_threads_share_a_session():
    session, inputs = (
        InferenceSession(perceptron(), parties=3),
        [normal(2, 4, seed=n) for n in range(8)],
    )
    with ThreadPoolExecutor(4) as pool:
        for x, outputs in zip(inputs, pool.map(lambda x: session.run(None, x), inputs)):
            assert_close(outputs, reference(perceptron(), {"x": x}))


def test_a_closed_session_says_so():
    with InferenceSession(perceptron(), parties=3) as session:
        session.run(None, normal(1, 4))
    with pytest.raises(packshare.SettingsError, match="closed"):
        session.run(None, normal(1, 4))


@pytest.mark.parametrize("is_described", [False, True])
def test_metadata_is_what_onnxruntime_gives(tmp_path, is_described):
    proto = onnx.load_from_string(perceptron())
    if is_described:
        proto.producer_name, proto.domain, proto.model_version = "maker", "org.example", 300
        proto.doc_string, proto.graph.doc_string = "é" * 200, "a graph"
        onnx.helper.set_model_props(proto, {"names": "{0: 'cat'}", "empty": ""})
    onnx.save(proto, tmp_path / "model.onnx")
    expected = onnxruntime.InferenceSession(tmp_path / "model.onnx").get_modelmeta()
    for source in (proto, tmp_path / "model.onnx"):
        session = InferenceSession(source, None, ["CPUExecutionProvider"], provider_options=[{}])
        own = vars(session.get_modelmeta())
        assert len(own) == 7 and own == {name: getattr(expected, name) for name in own}
        assert session.get_providers() == ["PackshareExecutionProvider"]
