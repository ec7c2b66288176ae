"""Cases for smooth functions, normalisation, lookups, attention and recurrent layers."""

import numpy as np
from recording import floats, refused, runs

LOWEST = np.finfo(np.float32).min
TOKENS = [[1, 1, 1, 1], [1, 1, 0, 0], [0, 1, 0, 1]]


def activations() -> None:
    x = "float[N,7]"
    for name, node in {
        "sigmoid": "Sigmoid", "tanh": "Tanh", "exp": "Exp", "erf": "Erf", "softplus": "Softplus", "mish": "Mish", "softsign": "Softsign",
        "gelu": "Gelu", "gelu_tanh": 'Gelu<approximate="tanh">', "elu": "Elu<alpha=2.5>", "selu": "Selu", "celu": "Celu<alpha=0.4>",
    }.items():
        runs(f"inner_{name}", 20, x, f"h = MatMul(x, v)  a = {node}(h)  y = MatMul(a, w)", v=(7, 5), w=(5, 2))
    runs("swish", 24, x, "y = Swish<alpha=1.5>(x)")
    for name, node in {"tanh": "Tanh", "exp": "Exp"}.items():
        runs(f"final_{name}", 17, x, f"h = MatMul(x, w)  y = {node}(h)", w=(7, 3))
    runs("part_of_a_tanh", 17, x, "h = MatMul(x, w)  a = Tanh(h)  y = Gather<axis=1>(a, i)", w=(7, 3), i=[1])
    runs("sum_of_a_tanh", 17, x, "h = MatMul(x, w)  a = Tanh(h)  y = ReduceSum(a, i)", w=(7, 3), i=[1])
    half, one = floats(0.5), floats(1)
    runs("spelt_gelu", 14, x, "d = Div(x, r)  e = Erf(d)  s = Add(e, one)  m = Mul(x, s)  y = Mul(m, half)", r=floats(2**0.5), one=one, half=half)
    runs("spelt_gelu_tanh", 14, x, """h = Mul(x, half)  c = Pow(x, three)  k = Mul(c, a)  s = Add(x, k)  i = Mul(s, b)  t = Tanh(i)
         u = Add(t, one)  y = Mul(h, u)""", half=half, one=one, three=floats(3), a=floats(0.044715), b=floats((2 / np.pi) ** 0.5))
    runs("spelt_silu", 14, x, "s = Sigmoid(x)  y = Mul(x, s)")
    runs("spelt_quick_gelu", 14, x, "m = Mul(x, k)  s = Sigmoid(m)  y = Mul(x, s)", k=floats(1.702))
    runs("spelt_mish", 14, x, "s = Softplus(x)  t = Tanh(s)  y = Mul(t, x)")
    runs("nearly_silu", 14, x, "m = Mul(x, k)  s = Sigmoid(m)  y = Mul(x, s)", k=floats(1.01))


def roots_and_quotients() -> None:
    x, positive = "float[N,5]", "a = Abs(x)  p = Add(a, half)"
    for name, node in {"sqrt": "Sqrt(p)", "log": "Log(p)", "reciprocal": "Reciprocal(p)", "by_data": "Div(x, p)"}.items():
        runs(name, 17, x, f"{positive}  y = {node}", half=floats(0.5))
    for exponent in (0.3, -0.75, -2, 3.5):
        runs(f"power_{exponent}", 17, x, f"{positive}  y = Pow(p, e)", half=floats(0.5), e=floats(exponent))
    runs("constant_base", 17, x, "y = Pow(b, x)", b=floats(2.5))
    runs("root_of_zero", 17, x, "r = Mul(x, x)  y = Sqrt(r)", given={"x": [[0.5, -2, 3, 0.7, 20]] * 3})
    runs("by_negative_data", 17, x, "s = ReduceSum(x, last)  y = Div(x, s)", last=[1], given={"x": [[1, 2, 3, 4, 5], [-9, 1, 1, 1, 1]]})
    for name in ("ReduceL1", "ReduceL2", "ReduceSumSquare"):
        runs(name, 18, x, f"y = {name}(x, last)", last=[1])


def normalisations() -> None:
    x, image = "float[N,3,20]", "float[N,6,3,2]"
    runs("layer_norm", 17, x, "y = LayerNormalization(x, s, b)", s=(20,), b=(20,))
    runs("layer_norm_two_axes", 17, x, "y = LayerNormalization<axis=1, epsilon=0.1>(x, s)", s=(3, 20))
    runs("rms_norm", 23, x, "y = RMSNormalization(x, s)", s=(20,))
    runs("instance_norm", 17, image, "y = InstanceNormalization(x, s, b)", s=(6,), b=(6,))
    runs("group_norm", 21, image, "y = GroupNormalization<num_groups=2>(x, s, b)", s=(6,), b=(6,))
    runs("lrn", 17, image, "y = LRN<size=3, alpha=0.5, bias=2.0>(x)")
    for p in (1, 2):
        runs(f"inner_l{p}_norm", 17, x, f"n = LpNormalization<p={p}, axis=2>(x)  y = Mul(n, w)", w=(20,))
    epsilon, two = floats(1e-5), floats(2)
    runs("spelt_layer_norm", 13, x, """m = ReduceMean<axes=[1]>(x)  d = Sub(x, m)  q = Pow(d, two)  v = ReduceMean<axes=[1]>(q)
         s = Add(v, e)  r = Sqrt(s)  y = Div(d, r)""", e=floats(1e-2 / 2), two=two)
    runs("spelt_rms_norm", 13, x, "q = Pow(x, two)  v = ReduceMean<axes=[2]>(q)  s = Add(v, e)  r = Sqrt(s)  i = Div(one, r)  y = Mul(x, i)",
         e=epsilon, two=two, one=floats(1))
    runs("spelt_l2_norm", 13, x, "n = ReduceL2<axes=[2]>(x)  c = Clip(n, least)  s = Shape(x)  e = Expand(c, s)  u = Div(x, e)  y = Mul(u, w)",
         least=np.float32(1e-12), w=(20,))
    runs("norm_of_another", 13, x, "h = Mul(x, w)  n = ReduceL2<axes=[2]>(h)  y = Div(x, n)", w=(20,))
    for axis in (1, 2):
        runs(f"inner_softmax_{axis}", 17, x, f"s = Softmax<axis={axis}>(x)  y = Mul(s, w)", w=(20,))
        runs(f"inner_log_softmax_{axis}", 17, x, f"s = LogSoftmax<axis={axis}>(x)  y = Mul(s, w)", w=(20,))


def taken_back() -> None:
    """What the client must not compute, since it would need a weight or a hidden value."""
    x = "float[N,2]"
    for name, node in {"sub": "Sub(w, p)", "quotient": "Div(p, positive)", "product": "Mul(p, w)"}.items():
        runs(f"taken_back_{name}", 19, x, f"p = Sigmoid(x)  y = {node}", w=(1, 2), positive=(1, 2))
    runs("taken_back_hidden_value", 19, x, "p = Sigmoid(x)  y = Concat<axis=1>(p, x)")
    runs("taken_back_table", 19, x, "i = ArgMax<axis=1>(x)  y = Gather(w, i)", w=(2,))
    runs("taken_back_last_largest", 19, "float[N,4]", "i = ArgMax<axis=1, select_last_index=1>(x)  y = Gather(w, i)", w=(4,))
    runs("taken_back_flat_sigmoid", 19, "float[N,4]", "s = Sigmoid(x)  i = ArgMax<axis=1>(s)  y = Gather(w, i)", w=(4,),
         given={"x": [[11, 12, 10, 9], [-11, -9, -12, -15], [9, 10, 11, 12]]})
    runs("threshold_on_softmax", 19, x, "s = Softmax(x)  g = Greater(s, t)  y = Cast<to=1>(g)", t=floats(0.3))


def lookups() -> None:
    ids = {"x": [[0, 99, 50, 9], [-1, -100, 10, 90], [7, 7, 98, 89]]}
    runs("embedding", 17, "int64[N,4]", "y = Gather(w, x)", w=(100, 5), given=ids)
    runs("embedding_by_column", 17, "int64[1,4]", "y = Gather<axis=1>(w, x)", w=(2, 100, 3), given={"x": ids["x"][:1]})
    runs("lookup_of_integers", 17, "int64[N,2]", "i = Gather(t, x)  y = Gather(w, i)", t=[2, 0, 1], w=(3, 2), given={"x": [[0, 2], [1, -1]]})
    runs("lookup_in_data", 17, "float[1,9,8] x, int64[3] i", "y = Gather<axis=1>(x, i)", given={"i": [8, 0, -2]})
    runs("positions_from_a_mask", 17, "int64[N,4]", """b = Cast<to=9>(x)  m = Cast<to=7>(b)  c = CumSum(m, last)  k = Mul(c, m)  p = Add(k, one)
         y = Gather(w, p)""", last=1, one=1, w=(6, 3), given={"x": TOKENS})
    for exclusive, reverse in ((0, 0), (0, 1), (1, 0), (1, 1)):
        runs(f"long_cumulative_sum_{exclusive}{reverse}", 17, "float[1,67,2]",
             f"r = Mul(x, w)  y = CumSum<exclusive={exclusive}, reverse={reverse}>(r, axis)", axis=1, w=(2,))
    runs("long_count", 17, "bool[N,70]", "m = Cast<to=7>(x)  y = CumSum(m, last)", "int64[] y", last=-1)
    runs("cumulative_sum", 17, "float[N,2,4]", "y = CumSum<exclusive=1, reverse=1>(x, last)", last=2)
    runs("triangle", 17, "float[N,3,4]", "y = Trilu<upper=0>(x, k)", k=1)
    runs("gather_nd", 17, "float[2,3,4]", "y = GatherND<batch_dims=1>(x, i)", i=[[[2], [0]], [[-1], [1]]])
    runs("gather_elements", 17, "float[2,3]", "y = GatherElements<axis=1>(x, i)", i=[[2, 0], [-1, 1]])


def attention() -> None:
    inputs, given = "float[N,4,8] x, int64[N,4] m", {"m": TOKENS}
    scores = "k = Transpose<perm=[0,2,1]>(x)  p = MatMul(x, k)  s = Div(p, root)  u = Unsqueeze(m, second)"
    shared = {"root": floats(8**0.5), "second": [1], "zero": floats(0), "one": floats(1), "lowest": floats(LOWEST), "never": floats(-np.inf)}
    rest = "a = Softmax<axis=-1>(t)  y = MatMul(a, x)"
    for name, mask in {
        "where": "b = Cast<to=9>(u)  w = Where(b, zero, lowest)  t = Add(s, w)",
        "product": "f = Cast<to=1>(u)  i = Sub(one, f)  w = Mul(i, lowest)  t = Add(s, w)",
        "fill": "b = Cast<to=9>(u)  n = Not(b)  t = Where(n, lowest, s)",
    }.items():
        runs(f"mask_by_{name}", 17, inputs, f"{scores}  {mask}  {rest}", given={"m": [*TOKENS[1:], [0] * 4]}, **shared)
    runs("mask_of_infinities", 17, inputs, f"""{scores}  b = Cast<to=9>(u)  w = Where(b, zero, never)  t = Add(s, w)  a = Softmax<axis=-1>(t)
         n = IsNaN(a)  c = Where(n, zero, a)  y = MatMul(c, x)""", given={"m": [*TOKENS[1:], [0] * 4]}, **shared)
    causal = np.triu(np.full((4, 4), -np.inf, np.float32), 1)
    runs("two_masks", 17, inputs, f"{scores}  b = Cast<to=9>(u)  w = Where(b, zero, lowest)  c = Add(s, causal)  t = Add(c, w)  {rest}",
         given={"m": [*TOKENS[:2], [1, 0, 1, 0]]}, causal=causal, **shared)
    runs("final_masked_softmax", 17, inputs, f"{scores}  b = Cast<to=9>(u)  t = Where(b, s, lowest)  y = Softmax<axis=-1>(t)", given=given, **shared)
    runs("attention_causal", 23, "float[N,5,8]", "y = Attention<is_causal=1, q_num_heads=2, kv_num_heads=2>(x, x, x)")
    runs("attention_shared_heads", 23, "float[1,4,3,6] q, float[1,2,5,6] k, float[1,2,5,4] v, bool[3,5] m",
         "y = Attention<scale=0.3>(q, k, v, m)", given={"m": np.eye(3, 5) + np.eye(3, 5, 2)})
    runs("attention_with_a_past", 23, "float[1,2,3,6] q, float[1,2,4,6] p",
         "y, keys, values = Attention<softcap=2.0>(q, q, q, b, p, p)", "float[] y, float[] keys, float[] values", compared="y keys", b=(3, 7))


def recurrence() -> None:
    x, both = "float[4,2,3]", 'direction="bidirectional", hidden_size=5'
    outputs = {"outputs": "float[] y, float[] h", "compared": "y h"}
    runs("rnn", 14, x, f'y, h = RNN<{both}, activations=["Tanh", "Relu"]>(x, w, r, b)', w=(2, 5, 3), r=(2, 5, 5), b=(2, 10), **outputs)
    for order in (0, 1):
        runs(f"gru_{order}", 14, x, f'y, h = GRU<{both}, linear_before_reset={order}>(x, w, r, b, "", i)',
             w=(2, 15, 3), r=(2, 15, 5), b=(2, 30), i=(2, 2, 5), **outputs)
    runs("lstm", 14, f"{x} x, int32[2] n", f"y, h, c = LSTM<{both}>(x, w, r, b, n, i, i, p)", "float[] y, float[] h, float[] c", compared="y h c",
         w=(2, 20, 3), r=(2, 20, 5), b=(2, 40), i=(2, 2, 5), p=(2, 15), given={"n": [4, 2]})
    runs("rnn_of_no_steps", 14, f"{x} x, int32[2] n", "y, h = RNN<hidden_size=5>(x, w, r, b, n, i)", w=(1, 5, 3), r=(1, 5, 5), b=(1, 10),
         i=(1, 2, 5), given={"n": [0, 3]}, **outputs)
    states = {"outputs": "float[] y, float[] h, float[] c", "compared": "y h c", "w": (2, 20, 3), "r": (2, 20, 5), "b": (2, 40)}
    runs("lstm_both_ways", 14, x, f"y, h, c = LSTM<{both}>(x, w, r, b)", **states)
    runs("lstm_of_fixed_lengths", 14, x, f"y, h, c = LSTM<{both}>(x, w, r, b, n)", n=np.array([3, 2], np.int32), **states)
    mixed = 'activations=["Sigmoid", "Softsign", "Tanh", "HardSigmoid", "Tanh", "Sigmoid"], activation_alpha=[0.3], activation_beta=[0.4]'
    runs("lstm_of_many_functions", 14, x, f'y, h, c = LSTM<{both}, {mixed}, clip=2.0>(x, w, r, b, "", "", "", p)', p=(2, 15), **states)
    runs("gru_of_secret_lengths", 14, f"{x} x, int32[2] n", f"y, h = GRU<{both}, linear_before_reset=1>(x, w, r, b, n)",
         w=(2, 15, 3), r=(2, 15, 5), b=(2, 30), given={"n": [1, 3]}, **outputs)
    runs("lstm_backwards_clipped", 14, x, 'y = LSTM<direction="reverse", hidden_size=5, clip=0.7>(x, w, r)', w=(1, 20, 3), r=(1, 20, 5))


def refusals() -> None:
    x = "float[N,2] x"
    refused("steep_power", ["from -16 to 16"], x, "y = Pow(x, e)", e=floats(17))
    refused("real_indices", ["indices must be integers"], x, "y = Gather(w, x)", w=(3, 2))
    refused("infinite_bias", ["no mask for a softmax"], x, "y = Add(x, b)", b=floats(1, -np.inf))
    refused("masked_log_softmax", ["masked softmax"], x, "t = Add(x, b)  s = LogSoftmax(t)  y = Relu(s)", b=floats(0, -1e30))
    refused("uneven_groups", ["do not divide 2 channels"], x, "y = GroupNormalization<num_groups=3>(x, s, s)", 21, s=(2,))
    refused("misshapen_lstm", ["input 2 must have shape [1, 8, 3]"], "float[4,1,3] x", "y = LSTM(x, w, r)", w=(1, 6, 3), r=(1, 8, 2))
    refused("reset_in_an_rnn", ["only a GRU"], "float[2,1,1] x", "y = RNN<linear_before_reset=1>(x, w, w)", w=(1, 1, 1))
    refused("unequal_batches", ["do not fit keys"], "float[1,1,2,2] q, float[2,1,3,2] k", "y = Attention(q, k, k)", 23)
    refused("huge_lookup", ["raise --memory"], "int64[6000] x", "w = ConstantOfShape(s)  y = Gather(w, x)", s=[6000])
    refused("endless_rnn", ["past the limit of 1024"], "float[2000,1,1] x", "y = RNN(x, w, w)", w=(1, 1, 1))


GROUPS = (activations, roots_and_quotients, normalisations, taken_back, lookups, attention, recurrence, refusals)
