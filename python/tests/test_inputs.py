from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
from helpers import CASES, DIGIT, MNIST, assert_close, normal, perceptron, reference

import packshare
from packshare import InferenceSession, InputError

pytestmark = pytest.mark.filterwarnings("ignore:calibrated on the input")

X = np.float32([[1, -2, 3, 0], [0, 4, -1, 2], [5, 0, 0, 1]])
HOMES = CASES / "sk-text-columns/model.onnx"
COLUMNS = {
    "Rooms": [2, 4, 5],
    "Built": pd.date_range("2001-01-01", periods=3).to_pydatetime().tolist(),
    "Town": ["Köln", "Oslo", "nowhere"],
    "Width (cm)": [38.5, None, 61.0],
}


@pytest.fixture(scope="module")
def session():
    return InferenceSession(perceptron(), parties=3)


@pytest.fixture(scope="module")
def homes():
    return InferenceSession(HOMES, parties=3)


FORMS = {
    "Fortran order": np.asfortranarray(X),
    "strided": np.repeat(X, 2, axis=1)[:, ::2],
    "reversed": X[::-1, ::-1].copy()[::-1, ::-1],
    "big-endian": X.astype(">f8"),
    "integers": X.astype(np.int8),
    "lists": X.tolist(),
    "a tuple of rows": tuple(X),
    "decimals": [[Decimal(int(value)) for value in row] for row in X],
    "sparse": scipy.sparse.csr_matrix(X),
    "pandas": pd.DataFrame(X),
    "nullable pandas": pd.DataFrame(X).astype("Int64"),
    "a series of rows": pd.Series(list(X)),
    "Polars": pl.DataFrame(X, orient="row"),
    "Arrow": pa.table(dict(zip("abcd", X.T))),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_an_array(session, form):
    for feeds in ({"x": FORMS[form]}, FORMS[form]):
        assert_close(session.run(None, feeds), reference(perceptron(), {"x": X}))


def test_torch_tensors(session):
    torch = pytest.importorskip("torch")
    x = torch.tensor(X)
    for form in (x.T.contiguous().T, x.clone().requires_grad_(), x.bfloat16(), x.long(), list(x)):
        assert_close(session.run(None, {"x": form}), reference(perceptron(), {"x": X}))


def test_a_tensor_is_taken_off_its_graph_and_its_device(session):
    class Tensor:
        """The part of torch's interface that is used, for machines without torch."""

        def __init__(self, *done):
            self.done = done

        def __getattr__(self, step):
            if step not in ("detach", "cpu", "double", "is_floating_point"):
                raise AttributeError(step)
            return lambda: Tensor(*self.done, step)

        def numpy(self):
            assert self.done == ("detach", "cpu", "double")
            return X

    assert_close(session.run(None, {"x": Tensor()}), reference(perceptron(), {"x": X}))


def homes_reference():
    feeds = {
        "rooms": np.int64(COLUMNS["Rooms"])[:, None],
        "town": np.array(COLUMNS["Town"], object)[:, None],
        "width__cm_": np.float32([38.5, np.nan, 61])[:, None],
    }
    return reference(HOMES, feeds)


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame,
        lambda columns: pd.DataFrame(columns, index=[9, 3, 3]).convert_dtypes(),
        lambda columns: pd.DataFrame(columns).astype({"Town": "category", "Rooms": "uint8"}),
        pl.DataFrame,
        pa.table,
        lambda columns: {name: columns[name] for name in columns if name != "Built"},
    ],
)
def test_columns_are_matched_by_name(homes, table):
    outputs = homes.run(None, table(COLUMNS))
    assert_close(outputs, homes_reference())
    assert list(outputs[0]) == [outputs.class_names[best] for best in outputs[1].argmax(1)]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.drop(columns="Town"), 'no column "town", only "Rooms"'),
        (lambda f: f.assign(Rooms=[2, 2.5, 3]), 'column "Rooms": element 0 of sample 1 is 2.5'),
        (lambda f: f.assign(Rooms=f.Built), '"Rooms": it holds datetime64'),
        (lambda f: f.assign(Town=["a", None, "b"]), '"Town": it mixes text with .* missing'),
        (lambda f: f.assign(Town=1), 'column "Town": it holds numbers, but the model takes text'),
        (lambda f: pd.concat([f, f.Town], axis=1), 'more than one name matches "town"'),
        (lambda f: f[:0], "no samples"),
    ],
)
def test_a_bad_table_is_refused_by_its_column(homes, change, message):
    with pytest.raises(InputError, match=message):
        homes.run(None, change(pd.DataFrame(COLUMNS)))


def test_a_table_for_one_input_gives_its_columns_in_order(session):
    table = pd.DataFrame(X).assign(id=["a", "b", "c"])
    with pytest.raises(InputError, match='column "id" holds text'):
        session.run(None, table)
    with pytest.raises(InputError, match="it has 1 column"):
        session.run(None, pd.DataFrame({"a": [1, 2, 3, 4]}))
    skipping = InferenceSession(perceptron(), parties=3, skip_columns="id")
    assert_close(skipping.run(None, table), reference(perceptron(), {"x": X}))


def test_masked_values_are_missing():
    path, x = CASES / "sk-imputer-logreg/model.onnx", np.ma.masked_equal(X, 0)
    expected = reference(path, {"X": x.filled(np.nan)})
    assert_close(InferenceSession(path, parties=3).run(None, x), expected)


@pytest.mark.parametrize(
    ("feeds", "message"),
    [
        ({"z": X}, 'no input "z"; it takes "x"'),
        ({}, 'nothing is given for "x"'),
        ({"x": X.T}, "the array is 4×3, but the model takes 1×4"),
        ({"x": X[:0]}, 'the input "x": it holds no samples'),
        ({"x": X * np.nan}, "replace NaN"),
        ({"x": X * 1j}, "holds complex64"),
        ({"x": [[1, 2, 3, 4], [1]]}, "cannot be made into an array"),
        ({"x": [["a"] * 4]}, "it holds text"),
        ({"x": ["\ud800"] * 4}, "not valid UTF-8"),
        ({"x": [10**400] * 4}, "no real number"),
        ({"x": object()}, "no real number"),
        (None, "the array is a single number"),
    ],
)
def test_bad_input_is_refused_with_its_cause(session, feeds, message):
    with pytest.raises(InputError, match=message):
        session.run(None, feeds)


def test_files_are_read_as_the_command_line_reads_them(session, homes):
    digits = InferenceSession(MNIST, simulate=True)
    for feeds in (DIGIT, str(DIGIT), {"input": DIGIT}):
        assert digits.run(None, feeds)[0].argmax() == 3
    with pytest.warns(packshare.Note, match='does not take "Id"'):
        assert len(homes.run(None, CASES / "sk-text-columns/input.csv")[0]) == 4
    with pytest.raises(packshare.FileError, match="cannot read absent.npy"):
        session.run(None, "absent.npy")


def test_pixels_are_rescaled_only_on_request(session):
    pixels = np.uint8(np.abs(normal(2, 4)) * 100)
    with pytest.warns(packshare.Note, match="holds bytes"):
        session.run(None, pixels)
    scaling = InferenceSession(
        perceptron(), parties=3, pixel_range=(-1, 1), mean=np.arange(4), std=2
    )
    scaled = np.float32((pixels / 127.5 - 1 - np.arange(4)) / 2)
    assert_close(scaling.run(None, pixels), reference(perceptron(), {"x": scaled}))


def with_a_gap(form):
    """`COLUMNS` with its widths, of which the second is missing, in another form."""
    return {name: COLUMNS[name] for name in ("Rooms", "Town")} | {"Width (cm)": form}


WIDTHS = pa.chunked_array([pa.array(COLUMNS["Width (cm)"]).dictionary_encode()])
MASKED = np.ma.array([[38.5], [99.0], [61.0]], mask=[[False], [True], [False]])
GAPS = {
    "a dictionary column": WIDTHS,
    "a dictionary array": WIDTHS.chunk(0),
    "a null in the dictionary": pa.DictionaryArray.from_arrays([0, 1, 2], COLUMNS["Width (cm)"]),
    "a dictionary in pandas": pd.Series(pd.arrays.ArrowExtensionArray(WIDTHS)),
    "a categorical": pd.Series(COLUMNS["Width (cm)"], dtype="category"),
    "masked rows": list(MASKED),
    "masked elements": [[row[0]] for row in MASKED],
    "a series of masked rows": pd.Series(list(MASKED)),
}


@pytest.mark.parametrize("form", GAPS)
def test_a_missing_value_stays_missing(homes, form):
    expected = homes.run(None, with_a_gap(COLUMNS["Width (cm)"]))
    assert_close(homes.run(None, with_a_gap(GAPS[form])), expected)


def test_a_null_among_categories_is_no_category(homes):
    towns = pa.array(["Köln", None, "Oslo"]).dictionary_encode()
    with pytest.raises(InputError, match="missing values"):
        homes.run(None, pa.table(with_a_gap(WIDTHS) | {"Town": towns}))


def test_decomposed_text_gets_a_note(homes):
    with pytest.warns(packshare.Note, match="decomposed Unicode"):
        homes.run(None, with_a_gap(WIDTHS) | {"Town": ["Oslo", "Ko\u0308ln", "Oslo"]})
