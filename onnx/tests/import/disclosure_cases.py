"""Models whose last operators read more than their outputs show. disclosure.rs has what each may open."""

import numpy as np
from recording import floats, refused, runs

ROW, TOKENS, PIXELS, LABELS = "float[N,8]", "float[N,6,8]", "float[N,4,3,2]", "int64[] y"
LOGITS = "z = MatMul(x, w)"


def parts() -> None:
    w = (8, 32)
    runs("one_of_two_heads", 18, ROW, f"{LOGITS}  s = Sigmoid(z)  y, private = Split<axis=1>(s, sizes)", "float[] y, float[] private",
         w=w, sizes=[2, 30])
    runs("sum_of_sigmoids", 18, ROW, f"{LOGITS}  s = Sigmoid(z)  y = ReduceSum(s, one)", w=w, one=[1])
    runs("softmax_of_last_token", 18, TOKENS, f"{LOGITS}  s = Softmax(z)  y = Gather<axis=1>(s, last)", w=w, last=-1)
    runs("pad_then_slice", 18, ROW, f"{LOGITS}  p = Pad(z, pads, far)  y = Slice(p, zero, two, one)", w=w, pads=[0, 0, 0, 1],
         far=np.float32(-1e9), zero=[0], two=[2], one=[1])
    runs("one_probability", 18, ROW, f"{LOGITS}  s = Softmax(z)  y = Gather<axis=1>(s, one)", w=(8, 2), one=[1])
    runs("softmax_of_one", 18, ROW, f"{LOGITS}  y = Softmax(z)", w=(8, 1))
    runs("part_of_a_norm", 18, ROW, "n = LpNormalization(x)  y = Gather<axis=1>(n, some)", some=[1, 5])
    runs("size_of_a_tanh", 18, ROW, "t = Tanh(x)  y = Abs(t)")
    runs("ratio_of_sigmoids", 18, ROW, "s = Sigmoid(x)  a, b = Split<axis=1, num_outputs=2>(s)  y = Div(a, b)")
    runs("softmax_of_sums", 18, TOKENS, "s = Sigmoid(x)  t = ReduceSum<keepdims=0>(s, two)  y = Softmax(t)", two=[2])
    runs("top_k_of_pixels", 18, PIXELS, "s = Softmax<axis=1>(x)  y, i = TopK<axis=1, largest=0>(s, k)", "float[] y, int64[] i",
         compared="y i", k=[2])


def labels() -> None:
    w, winner = (8, 32), "ArgMax<axis=1, keepdims=0>"
    runs("label_for_each_token", 18, TOKENS, f"{LOGITS}  y = ArgMax<axis=2, keepdims=0>(z)", LABELS, w=w)
    runs("label_from_table", 18, ROW, f"{LOGITS}  i = {winner}(z)  t = Constant<value=int64[4] {{7, -2, 40, 3}}>()  y = Gather(t, i)",
         LABELS, w=(8, 4))
    runs("label_for_each_pixel", 18, PIXELS, f"s = Softmax<axis=1>(x)  i = {winner}(s)  t = Transpose<perm=[0,2,1]>(i)  y = Gather(names, t)",
         LABELS, names=[7, -2, 40, 3])
    runs("label_of_last_token", 18, TOKENS, "i = ArgMax<axis=2, keepdims=0>(x)  y = Gather<axis=1>(i, last)", LABELS, last=-1)
    runs("labels_beside_scores", 18, TOKENS, "y = Softmax(x)  i = ArgMax<axis=2, keepdims=0>(y)", "float[] y, int64[] i", compared="y i")
    runs("label_of_a_group", 18, "float[N,4]", f"i = {winner}(x)  l = Gather(groups, i)  y = Relu(x)", "float[] y, int64[] l",
         compared="y l", groups=[5, 9, 5, 9])
    runs("label_among_reals", 18, "float[N,4]", """i = ArgMax<axis=1>(x)  l = Gather(names, i)  f = Cast<to=1>(l)  m = MatMul(x, w)
         s = Sigmoid(m)  y = Concat<axis=1>(f, s)""", w=(4, 2), names=[7, -2, 40, 3])
    runs("label_of_flat_shares", 18, "float[N,3]", f"p = Sigmoid(x)  s = ReduceSum(p, one)  q = Div(p, s)  y = {winner}(q)", LABELS,
         one=[1], given={"x": [[-16, -14, -15], [-14, -15, -13], [1, 0, -1]]})
    runs("label_of_two_shares", 18, "float[N,1]", f"p = Sigmoid(x)  q = Sub(one, p)  c = Concat<axis=1>(q, p)  y = {winner}(c)", LABELS,
         one=floats(1), given={"x": [[-0.001], [0.001], [0]]})
    runs("label_among_allowed", 18, "float[N,4]", f"m = Where(mask, x, far)  y = {winner}(m)", LABELS,
         mask=np.array([False, True, False, True]), far=np.float32(-np.inf))
    refused("ranked_padding", ["more than the outputs", "far positive padding"], "float[N,4] x",
            "p = Pad(x, pads, far)  i = ArgMax<axis=1>(p)  y = Cast<to=1>(i)", pads=[0, 0, 0, 1], far=np.float32(1e9))


def types() -> None:
    """Labels and integers, which must come out exactly."""
    both, ties = "float[] y, int64[] i", {"x": [[3, 1, 2, 1], [0, 0, 5, 0], [4, 3, 2, -1]]}
    runs("nearest_centre", 18, "float[N,4]", "y = Relu(x)  i = ArgMin<axis=1, keepdims=0>(x)", both, compared="y i", given=ties)
    runs("last_smallest", 18, "float[N,4]", "y = ArgMin<axis=1, select_last_index=1>(x)", LABELS, given=ties)
    runs("least_likely", 18, "float[N,4]", "y = Softmax(x)  i = ArgMin<axis=1>(y)", both, compared="y i")
    runs("label_left_out", 18, "float[N,4]", "y = Softmax(x)  a = Asinh(x)  i = ArgMax<axis=1>(a)", both)
    runs("index_from_the_end", 18, "float[N,2]", """l, s = ai.onnx.ml.LinearClassifier<coefficients=[1.0,-1.0,-1.0,1.0],
         intercepts=[0.0,0.0], classlabels_ints=[-1,1]>(x)  y = Gather(table, l)""", LABELS, table=[10, 20, 30], given={"x": [[1, 0], [0, 1]]})
    runs("two_text_tables", 18, "float[N,3]", """y = Neg(x)  i = ArgMax<axis=1>(x)  j = ArgMax<axis=1>(y)  a = Gather(first, i)
         b = Gather(second, j)""", "float[] y, string[] a, string[] b", first=np.array(["a", "b", "c" * 200], object),
         second=np.array(["x", "y", "z"], object))
    refused("text_label_compared", ["a text label can only be moved"], "float[N,2] x",
            "i = ArgMax<axis=1>(x)  l = Gather(names, i)  e = Equal(l, names)  y = Cast<to=1>(e)", names=np.array(["a", "b"], object))
    runs("integer_extremes", 18, "int64[N,4]", """a = ReduceMax(x, one)  b = ReduceMin(x, one)  c = Max(x, bound)  d = Min(x, a, bound)
         y = Concat<axis=1>(a, b, c, d)""", LABELS, one=[1], bound=[2])


def small_shares() -> None:
    """Models that rank or divide probabilities, to which disclosure.rs gives tiny ones."""
    x, rest = "float[N,3]", "y = Gather<axis=1>(s, rest)"
    for name, nodes in {
        "softmax": "s = Softmax(x)",
        "log_softmax": "s = LogSoftmax(x)",
        "sigmoid_shares": "p = Sigmoid(x)  t = ReduceSum(p, one)  s = Div(p, t)",
        "exp_shares": "p = Exp(x)  t = ReduceSum(p, one)  s = Div(p, t)",
        "l1_shares": 'p = Sigmoid(x)  s = ai.onnx.ml.Normalizer<norm="L1">(p)',
        "l2_shares": "p = Sigmoid(x)  s = LpNormalization(p)",
    }.items():
        runs(f"rest_of_{name}", 18, x, f"{nodes}  {rest}", rest=[1, 2], one=[1])
    both = "float[] y, int64[] i"
    runs("rest_and_arg_max", 18, x, f"s = Softmax(x)  {rest}  i = ArgMax<axis=1>(y)", both, compared="y i", rest=[1, 2])
    runs("rest_and_top_k", 18, x, f"s = Softmax(x)  {rest}  v, i = TopK(y, one)", both, compared="y i", rest=[1, 2], one=[1])
    part = "s = Softmax(x)  p = Gather<axis=1>(s, rest)"
    for name, nodes in {
        "sum": "t = ReduceSum(p, one)  y = Div(p, t)",
        **{norm: f'y = ai.onnx.ml.Normalizer<norm="{norm}">(p)' for norm in ("L1", "L2", "MAX")},
    }.items():
        runs(f"rest_over_{name}", 18, x, f"{part}  {nodes}", rest=[1, 2], one=[1], given={"x": [[0, 1, 2], [1, 0.5, 0]]})
    runs("sum_of_the_rest", 18, x, f"{part}  y = ReduceSum(p, one)", rest=[1, 2], one=[1])
    runs("one_of_each_softmax", 18, "float[N,3,2]", "s = Softmax(x)  y = Gather<axis=2>(s, one)", one=1)


def beside_others() -> None:
    runs("intent_and_tags", 18, "float[N,2,3]", "f = Flatten(x)  y = Neg(f)  tags = ArgMax<axis=2, keepdims=0>(x)",
         "float[N,6] y, int64[N,2] tags", compared="y tags")
    runs("tags_and_label", 18, "float[N,2,3]", "f = Flatten(x)  i = ArgMin<axis=1>(f)  y = ArgMax<axis=2, keepdims=0>(x)",
         "int64[] y, int64[] i", compared="y i")
    runs("timestamp_extremes", 18, "int64[N,1]", "a = Max(x, bound)  b = Min(x, bound)  y = Concat<axis=1>(a, b)", LABELS,
         bound=[1_700_000_000])
    runs("no_integer_bound", 18, "int64[N,2]", "a = Max(x, low)  y = Min(a, high)", LABELS, low=[-2**63], high=[2**31 - 1])
    refused("huge_integer_bound", ["beyond 2^44"], "int64[N,1] x", "a = Max(x, bound)  y = Cast<to=1>(a)", bound=[2**50])


GROUPS = (parts, labels, types, small_shares, beside_others)
