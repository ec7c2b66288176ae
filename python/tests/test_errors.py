import pickle
import subprocess

import pytest
from helpers import COMMAND, DIGIT, MNIST, assert_close, normal, perceptron, reference

import packshare
from packshare import InferenceSession, _native, _options


@pytest.mark.parametrize(
    ("kind", "model", "options"),
    [
        (packshare.SettingsError, MNIST, {"parties": 2}),
        (packshare.SettingsError, MNIST, {"parties": 5, "threshold": 3}),
        (packshare.SettingsError, MNIST, {"link": "fast"}),
        (packshare.SettingsError, MNIST, {"backend": "abacus"}),
        (packshare.SettingsError, MNIST, {"window_bits": 99}),
        (packshare.FileError, MNIST.with_name("absent.onnx"), {}),
        (packshare.ModelError, DIGIT, {}),
        (packshare.BackendError, MNIST, {"backend": "gpu:99"}),
        (packshare.MemoryBudgetError, MNIST, {"memory": "1MB"}),
        (packshare.InputError, MNIST, {"std": 0}),
    ],
)
def test_each_failure_has_its_class_and_the_command_lines_message(kind, model, options):
    with pytest.raises(kind) as raised:
        InferenceSession(model, **options).run(None, DIGIT)
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    command = [*COMMAND, "infer", "--model", model, "--input", DIGIT, *flags]
    failed = subprocess.run(command, capture_output=True, text=True, check=False)
    assert failed.returncode in (1, 2)
    assert failed.stderr.splitlines()[0] == f"error: {raised.value}"

    copy = pickle.loads(pickle.dumps(raised.value))
    assert (type(copy), str(copy), copy.party, copy.retryable) == (
        kind,
        str(raised.value),
        None,
        False,
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parties": -1}, "invalid value '-1' for '--parties"),
        ({"protocol": "x"}, r"possible values: fused, paper\]$"),
        ({"simulate": "no"}, "simulate must be True or False"),
        ({"per_layer": True, "reveal": "label"}, "leave one out"),
    ],
)
def test_bad_options_are_refused_at_once(options, message):
    with pytest.raises(packshare.SettingsError, match=message):
        InferenceSession(MNIST, **options)


TEXTUAL = """parties threshold protocol backend memory link reveal fraction_bits weight_bits
    window_bits rounding pixel_range mean std resize background channels decimal"""


@pytest.mark.parametrize("name", TEXTUAL.split())
def test_a_keyword_is_refused_in_the_words_of_its_flag(name):
    with pytest.raises(packshare.SettingsError) as raised:
        InferenceSession(MNIST, **{name: "odd"})
    flag = f"--{name.replace('_', '-')}=odd"
    failed = subprocess.run([*COMMAND, "infer", flag], capture_output=True, text=True, check=False)
    problem = " ".join(failed.stderr.split("\n\n")[0].split())
    assert problem == f"error: {raised.value}"


def test_every_keyword_reaches_the_native_module(trial):
    """A value that cannot be looked at shows whether anything tries to."""

    class Untouchable:
        def __eq__(self, other=None):
            raise LookupError

        __str__ = __eq__

    owner, client = trial.owner(), trial.client()
    for known, call in [
        (_options.SessionOptions, lambda **given: InferenceSession(MNIST, **given)),
        (_options.PublishOptions, lambda **given: owner.publish("m", MNIST, **given)),
        (_options.ReadingOptions, lambda **given: client.run("m", DIGIT, **given)),
        (_options.TrialOptions, packshare.TrialCluster),
    ]:
        for name in known.__optional_keys__:
            with pytest.raises(LookupError):
                call(**{name: Untouchable()})


def test_an_unknown_keyword_is_a_type_error():
    with pytest.raises(TypeError, match="no option 'partys'; choose from .*parties"):
        InferenceSession(MNIST, partys=3)


def test_bad_calibration_samples_are_named():
    with pytest.raises(packshare.InputError, match="in the calibration samples, the array is 2×5"):
        InferenceSession(perceptron(), calibrate=normal(2, 5))


def test_a_panic_is_an_ordinary_exception():
    session, feeds = InferenceSession(perceptron(), parties=3), {"x": normal(1, 4)}
    with pytest.raises(packshare.InternalError, match="fault in packshare itself: on purpose"):
        _native.panic("on purpose")
    assert_close(session.run(None, feeds), reference(perceptron(), feeds))
