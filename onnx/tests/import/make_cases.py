"""Write cases.pb: small models, with onnxruntime's results or the words that must refuse them.

    pip install onnx onnxruntime
    python onnx/tests/import/make_cases.py [FOLDER]

Given a folder, it writes each model there instead, as seeds for fuzzing.

Models are in ONNX's text syntax, with input `x` and output `y`. A keyword argument is an initializer: a tuple stands
for random weights of that shape, a list or an int for int64 values, and an array for itself.
"""

import sys
from pathlib import Path

import disclosure_cases
import numpy as np
import onnx
import onnxruntime
import smooth_cases
from recording import cases, field, floats, refused, runs

END = 2**63 - 1


def typed(data_type: int, values: list[float]) -> onnx.TensorProto:
    """A tensor stored in its typed field, not as raw bytes."""
    return onnx.helper.make_tensor("", data_type, [len(values)], values)


def external(location: str) -> onnx.TensorProto:
    tensor = onnx.TensorProto(data_type=onnx.TensorProto.FLOAT, dims=[2], data_location=onnx.TensorProto.EXTERNAL)
    for key, value in (("location", location), ("offset", "4"), ("length", "8")):
        tensor.external_data.add(key=key, value=value)
    return tensor


def products() -> None:
    runs("conv_grouped", 17, "float[N,4,5,6]", "y = Conv<group=2, strides=[2,1], dilations=[1,2], pads=[0,1,2,0]>(x, w, b)",
         w=(6, 2, 3, 2), b=(6,))
    runs("conv_depthwise_same_lower", 11, "float[2,3,4,5]", 'y = Conv<group=3, strides=[2,2], auto_pad="SAME_LOWER">(x, w)',
         w=(3, 1, 3, 2))
    runs("conv_1d_same_upper", 22, "float[N,2,7]", 'y = Conv<auto_pad="SAME_UPPER">(x, w, b)', w=(3, 2, 4), b=(3,))
    runs("channels_last", 13, "float[N,4,4,2]", """a = Transpose<perm=[0,3,1,2]>(x)  c = Conv<auto_pad="VALID">(a, w)
         r = Relu(c)  t = Transpose<perm=[0,2,3,1]>(r)  f = Flatten(t)  y = MatMul(f, v)""", w=(3, 2, 2, 2), v=(27, 2))
    runs("residual", 15, "float[N,2,3,3]", """c = Conv<pads=[1,1,1,1]>(x, w)  n = BatchNormalization<epsilon=0.1>(c, s, b, m, positive)
         a = Add(n, x)  r = Relu(a)  y = GlobalAveragePool(r)""", w=(2, 2, 3, 3), s=(2,), b=(2,), m=(2,), positive=(2,))
    runs("weight_norm", 13, "float[N,3]", "n = ReduceL2<axes=[0]>(v)  w = Div(v, n)  y = MatMul(x, w)", v=(3, 2))
    runs("gemm", 13, "float[3,2]", "y = Gemm<alpha=0.5, beta=-2.0, transA=1, transB=1>(x, w, c)", w=(4, 3), c=(2, 1))
    runs("gemm_weights_first", 9, "float[3,2]", "y = Gemm<alpha=3.0>(w, x, c)", w=(4, 3), c=())
    runs("gemm_data_as_bias", 13, "float[2]", "y = Gemm<beta=0.5>(a, b, x)", a=(3, 4), b=(4, 2))
    runs("matmul_stacks", 13, "float[2,1,2,3]", "y = MatMul(x, w)", w=(3, 3, 2))
    runs("matmul_vectors", 13, "float[3]", "a = MatMul(w, x)  y = MatMul(a, v)", w=(4, 3), v=(4,))
    runs("matmul_of_data", 13, "float[N,2,3]", "t = Transpose<perm=[0,2,1]>(x)  y = MatMul(x, t)")


def elementwise() -> None:
    runs("broadcasting", 14, "float[2,1,3]", "a = Sub(c, x)  m = Mul(a, x)  d = Div(m, positive)  n = Neg(d)  y = Sub(n, x)",
         c=(4, 1), positive=(3,))
    runs("variadic", 13, "float[2,3]", "a = Max(x, c)  b = Min(d, x)  s = Sum(a, b, c)  y = Mean(s, x)", c=(3,), d=(2, 1))
    runs("slopes", 16, "float[N,2,3]", "a = LeakyRelu<alpha=0.3>(x)  b = PRelu(x, s)  c = Abs(x)  y = Concat<axis=1>(a, b, c)",
         s=(2, 1))
    runs("hard", 14, "float[12]", "m = Mul(x, k)  a = HardSigmoid(m)  b = HardSwish(m)  y = Concat<axis=0>(a, b)", k=floats(4))
    runs("clip_attributes", 9, "float[9]", "a = Clip<min=0.0, max=0.6>(x)  b = Clip<max=-0.2>(x)  y = Add(a, b)")
    runs("clip_inputs", 13, "float[9]", "a = Clip(x, p, q)  b = Clip(x, q, p)  y = Concat<axis=0>(a, b)", p=(), q=())
    runs("clip_unbounded", 13, "float[9]", "y = Clip(x, low, high)", low=np.float32(-np.inf), high=np.finfo(np.float32).max)
    runs("batch_norm_per_element", 7, "float[2,2,3]", "y = BatchNormalization<spatial=0>(x, s, b, m, positive)",
         s=(2, 3), b=(2, 3), m=(2, 3), positive=(2, 3))
    runs("float64", 14, "double[3]", "a = Mul(x, w)  y = Add(a, b)", "double[] y",
         w=np.array([0.1, -2, 3]), b=typed(onnx.TensorProto.DOUBLE, [1, 2, -3]))
    runs("narrow_weights", 19, "float[2]", """a = Cast<to=1>(h)  b = CastLike(t, x)  c = Cast<to=1>(brain)  d = Cast<to=1>(small)
         y = Sum(x, a, b, c, d)""", h=np.array([0.1, -2], np.float16), t=typed(onnx.TensorProto.FLOAT16, [0.3, -7]),
         brain=typed(onnx.TensorProto.BFLOAT16, [1.5, -0.7]), small=np.array([-3, 4], np.int8))
    runs("byte_input", 13, "uint8[N,4]", "f = Cast<to=1>(x)  d = Dropout(f)  y = Div(d, k)", k=floats(255))


def pools() -> None:
    runs("max_pool", 12, "float[N,1,6,7]", "y = MaxPool<kernel_shape=[3,2], strides=[2,3], pads=[1,0,1,1], dilations=[1,2], ceil_mode=1>(x)")
    runs("max_pool_last_window", 22, "float[1,1,2,2]", "y = MaxPool<kernel_shape=[1,1], strides=[2,2], ceil_mode=1>(x)")
    runs("average_pool_same", 11, "float[1,2,5]", 'y = AveragePool<kernel_shape=[4], strides=[2], auto_pad="SAME_UPPER">(x)')
    runs("average_pool_counts_padding", 19, "float[1,1,6,4]",
         "y = AveragePool<kernel_shape=[3,3], strides=[2,2], pads=[1,1,1,0], ceil_mode=1, count_include_pad=1>(x)")
    runs("pool_3d", 19, "float[1,2,3,3,3]", "a = AveragePool<kernel_shape=[2,1,2], dilations=[2,1,1]>(x)  y = GlobalMaxPool(a)")
    runs("reduce_by_attribute", 11, "float[2,3,4]", "a = ReduceMean<axes=[-1,0], keepdims=0>(x)  m = ReduceMin(x)  y = Add(a, m)")
    runs("reduce_by_input", 18, "float[N,3,4]", """a = ReduceMean<noop_with_empty_axes=1>(x)  s = ReduceSum(a, one)
         y = ReduceMax<keepdims=0>(s, two)""", one=[1], two=[2])


def movement() -> None:
    for mode in ("edge", "reflect", "wrap"):
        runs(f"pad_{mode}", 19, "float[4,3]", f'y = Pad<mode="{mode}">(x, p)', p=[-1, 2, 2, 1])
    runs("pad_attributes", 10, "float[2,3]", "y = Pad<pads=[1,0,0,2], value=1.5>(x)")
    runs("pad_axes", 18, "float[N,2,3]", "y = Pad(x, p, v, axes)", p=[2, -1], v=(), axes=[-1])
    runs("slice_attributes", 9, "float[3,4]", "y = Slice<starts=[1,-3], ends=[1000,-1]>(x)")
    runs("slice_steps", 13, "float[5,4]", "y = Slice(x, s, e, a, k)", s=[-1, 1], e=[-END, END], a=[0, -1], k=[-2, 2])
    runs("concat_constant_and_empty", 13, "float[2,2]", "e = Slice(x, z, z, one)  y = Concat<axis=-1>(c, x, e, x)",
         c=(2, 1), z=[0], one=[1])
    runs("split", 18, "float[2,5]", "a, b = Split<axis=1, num_outputs=2>(x)  c, d = Split<axis=1>(a, s)  y = Mul(b, d)", s=[1, 2])
    runs("repeat", 13, "float[3,1]", "g = Gather(x, i)  t = Tile(g, r)  y = Expand(t, s)", i=[[-1, 0]], r=[2, 1, 2], s=[2, 1, 1, 1])
    runs("reshape", 14, "float[2,3,4]", """r = Reshape(x, s)  u = Unsqueeze(r, a)  t = Transpose(u)  q = Squeeze(t)
         y = Flatten<axis=-1>(q)""", s=[0, -1, 3], a=[-1, 1])
    runs("blocks", 13, "float[1,8,1,2]", 'd = DepthToSpace<blocksize=2, mode="CRD">(x)  y = SpaceToDepth<blocksize=2>(d)')
    runs("resize", 19, "float[N,1,3,5]", "y = Resize(x, , scales)", scales=floats(1, 1, 2, 0.6))
    runs("upsample", 9, "float[1,1,2,2]", "y = Upsample(x, scales)", scales=floats(1, 1, 2, 3))


def shape_arithmetic() -> None:
    runs("view", 13, "float[N,2,3]", """s = Shape(x)  zero = Constant<value_int=0>()  n = Gather(s, zero)  a = Constant<value_ints=[0]>()
         u = Unsqueeze(n, a)  rest = Slice(s, one, end)  p = ReduceProd(rest)  t = Concat<axis=0>(u, p)  y = Reshape(x, t)""",
         one=[1], end=[END])
    runs("integer_division", 15, "float[N,7]", """s = Shape<start=1>(x)  h = Div(s, two)  m = Mod(minus, s)  y = Slice(x, h, m, one)""",
         two=[2], minus=[-1], one=[1])
    runs("float32_sizes", 15, "float[10]", """s = Size(x)  f = Cast<to=1>(s)  m = Mul(f, k)  l = Floor(m)  e = Cast<to=7>(l)
         r = Range(zero, e, one)  y = Gather(x, r)""", k=np.float32(0.7), zero=0, one=1)
    runs("expand_as_exported", 13, "float[3,1]", """r = Shape(s)  ones = ConstantOfShape<value=int64[1]{1}>(r)  e = Equal(s, minus)
         t = Where(e, ones, s)  y = Expand(x, t)""", s=[-1, 2], minus=-1)
    runs("branch", 15, "float[N,2,1]", """s = Shape<start=2>(x)  c = Equal(s, one)  r = Relu(x)
         y = If<then_branch = a () => (float[] p) { p = Squeeze(r, two) }, else_branch = b () => (float[] q) { q = Asinh(r) }>(c)""",
         one=[1], two=[2])
    runs("squeezed_batch", 13, "float[N,3]", "m = MatMul(x, w)  y = Squeeze(m)", w=(3, 1))
    runs("unsorted_and_unused", 13, "float[2]", "y = Neg(r)  z = Asinh(x)  r = Relu(x)", "float[] y, float[] z")


def endings() -> None:
    runs("softmax_of_rows", 11, "float[N,2,3]", "y = Softmax(x)")
    runs("softmax_of_axis", 13, "float[N,2,3]", "y = LogSoftmax<axis=1>(x)")
    runs("two_heads", 13, "float[N,3]", """m = MatMul(x, w)  a = Softmax(m)  r = Relu(x)  b = Sigmoid(r)  y = Concat<axis=1>(b, a)""",
         w=(3, 2))
    runs("spelt_out_normalizer", 13, "float[N,2,3]", "l = LogSoftmax(x)  a = Abs(l)  s = ReduceSum(a, axes)  y = Div(l, s)",
         axes=[1, 2])
    runs("sigmoid", 13, "float[N,1]", "y = Sigmoid(x)")
    runs("arg_max", 13, "float[3,4]", "y = ArgMax<keepdims=0, select_last_index=1>(x)", "int64[] y")
    runs("label", 13, "float[N,3]", "i = ArgMax<axis=1>(x)  l = ai.onnx.ml.ArrayFeatureExtractor(labels, i)  y = Reshape(l, flat)",
         "int64[] y", labels=[7, -2, 40], flat=[-1])
    runs("binary_perceptron", 13, "float[N,2]", """s = ai.onnx.ml.Scaler<offset=[1.0,2.0], scale=[0.5,3.0]>(x)  m = MatMul(s, w)
         p = Sigmoid(m)  q = Sub(one, p)  y = Concat<axis=1>(q, p)  i = ArgMax<axis=1>(y)
         row = ai.onnx.ml.ArrayFeatureExtractor(labels, i)  l = Reshape(row, flat)""", "int64[] l, float[] y", w=(2, 1),
         one=np.float32(1), labels=[3, 8], flat=[-1])
    runs("logistic_regression", 13, "float[N,2]", """l, s = ai.onnx.ml.LinearClassifier<coefficients=[1.0,-2.0,0.5,0.3,-1.0,0.1],
         intercepts=[0.1,0.2,-0.4], classlabels_strings=["ant","bee\x1b","cat"], post_transform="LOGISTIC">(x)
         n = ai.onnx.ml.Normalizer<norm="L1">(s)  y = ai.onnx.ml.ZipMap<classlabels_strings=["ant","bee\x1b","cat"]>(n)""",
         "string[] l, seq(map(string, float)) y")
    runs("linear_regression", 13, "float[N,3]", """c = ai.onnx.ml.ArrayFeatureExtractor(x, columns)
         y = ai.onnx.ml.LinearRegressor<coefficients=[1.0,-2.0,0.5,0.3], intercepts=[4.0,-1.0], targets=2>(c)""", columns=[2, 0])
    for norm in ("L2", "MAX"):
        runs(f"normalizer_{norm}", 13, "float[N,5]", f'y = ai.onnx.ml.Normalizer<norm="{norm}">(x)')


def more_products() -> None:
    runs("conv_3d", 17, "float[N,4,3,4,3]", "y = Conv<group=2, strides=[2,1,1], dilations=[1,2,1], pads=[1,0,1,1,1,0]>(x, w, b)",
         w=(2, 2, 2, 2, 3), b=(2,))
    runs("conv_transpose", 17, "float[N,4,3,2]",
         "y = ConvTranspose<group=2, strides=[2,3], dilations=[3,1], pads=[1,0,2,1], output_padding=[1,2]>(x, w, b)", w=(4, 3, 3, 2), b=(6,))
    runs("conv_transpose_same", 17, "float[1,2,3]", 'y = ConvTranspose<strides=[2], auto_pad="SAME_LOWER">(x, w)', w=(2, 2, 3))
    runs("conv_transpose_3d", 17, "float[1,1,2,2,2]", "y = ConvTranspose<strides=[2,1,2], output_shape=[4,3,4]>(x, w)", w=(1, 2, 3, 2, 2))
    runs("einsum_weights", 17, "float[N,2,3]", 'y = Einsum<equation="...ij,kj,il->...lk">(x, w, v)', w=(4, 3), v=(2, 2))
    runs("einsum_of_data", 17, "float[N,3,3]", """d = Einsum<equation="bii->bi">(x)  y = Einsum<equation="bi,bjk->bki">(d, x)""")
    runs("einsum_implicit", 17, "float[2,3]", 'y = Einsum<equation="jk,ak">(x, w)', w=(4, 3))
    runs("powers", 15, "float[N,4]", "a = Pow(x, e)  b = Pow(x, two)  y = Add(a, b)", e=floats(0, 1, 3, 4), two=2)
    runs("reduce_prod", 13, "float[N,5,2]", "y = ReduceProd<axes=[1], keepdims=0>(x)")
    for mode in ("align_corners", "half_pixel", "asymmetric"):
        runs(f"resize_linear_{mode}", 19, "float[N,2,3,5]", f'y = Resize<mode="linear", coordinate_transformation_mode="{mode}">(x, , s)',
             s=floats(1, 1, 2, 0.6))
    runs("resize_cubic", 19, "float[1,1,4,4]", 'y = Resize<mode="cubic", exclude_outside=1, cubic_coeff_a=-0.5>(x, , , s)', s=[1, 1, 6, 3])
    runs("crop_and_resize", 19, "float[1,1,4,4]", """y = Resize<mode="linear", coordinate_transformation_mode="tf_crop_and_resize",
         extrapolation_value=10.0>(x, region, , s)""", region=floats(0, 0, 0.4, -0.2, 1, 1, 1.2, 0.7), s=[1, 1, 3, 5])
    for policy in ("not_larger", "not_smaller"):
        runs(f"resize_{policy}", 19, "float[1,1,3,5]",
             f'y = Resize<mode="linear", axes=[2,3], keep_aspect_ratio_policy="{policy}">(x, , , s)', s=[7, 8])
    runs("resize_three_axes", 19, "float[N,2,2,3,5]", 'r = Relu(x)  y = Resize<mode="linear">(r, , s)', s=floats(1, 1, 2.5, 2, 0.7))
    runs("resize_one_axis", 19, "float[N,2,9,3]", 'r = Relu(x)  y = Resize<mode="cubic">(r, , s)', s=floats(1, 1, 4.2, 1))
    runs("resize_axis_by_axis", 19, "float[1,1,400,3]", 'r = Resize<mode="cubic">(x, , , s)  y = Slice(r, from, to, axes, steps)',
         s=[1, 1, 330, 230], to=[330, 230], axes=[2, 3], steps=[47, 19], **{"from": [0, 1]})
    runs("resize_antialias", 19, "float[1,1,9,9]", 'y = Resize<mode="linear", antialias=1>(x, , , s)', s=[1, 1, 3, 2])


def decisions() -> None:
    ties = {"x": [[0.1, -2, 0, 5.1], [0.1001, -2.001, 1e-3, 5.0999], [7, -1.999, -1e-3, 5.1001]]}
    every = """a = Less(l, r)  b = LessOrEqual(l, r)  c = Greater(l, r)  d = GreaterOrEqual(l, r)  e = Equal(l, r)
            all = Concat<axis=1>(a, b, c, d, e)  y = Cast<to=1>(all)"""
    runs("ties_with_constants", 19, "float[N,4]", f"l = Identity(x) {every}", given=ties, r=floats(0.1, -2, 0, 5.1))
    runs("constants_first", 19, "float[N,4]", f"r = Identity(x) {every}", given=ties, l=floats(0.1, -np.inf, 1e9, 5.1))
    runs("ties_after_relu", 19, "float[N,4]", f"l = Relu(x) {every}", given={"x": [[0] * 4] * 20 + [[-1, 0.01, 1, -0.01]]}, r=floats(0))
    runs("ties_with_the_maximum", 19, "float[N,6]", f"l = Mul(x, w)  r = ReduceMax(l, one) {every}", w=(6,), one=[1])
    runs("ties_of_inputs", 19, "float[N,2] l, float[N,2] r", every, given={"l": [[0.3, 1], [2, -5]], "r": [[0.3, 0.999], [2.001, -5]]})
    runs("ties_of_integers", 19, "int64[N,9] l, int64[N,1] r", every)
    runs("integers_and_fractions", 19, "int32[N,9]", f"l = Cast<to=1>(x) {every}", r=floats(-1.5, -1, -0.5, 0, 0.5, 1, 1.5, 2e9, -2e9))
    runs("logic", 19, "bool[N,8] p, bool[N,8] q", """a = And(p, q)  o = Or(p, q)  e = Xor(p, q)  n = Not(e)
         y = Concat<axis=1>(a, o, e, n)""", "bool[] y")
    runs("where", 19, "float[N,5] x, bool[N,1] p", "m = MatMul(x, w)  g = Greater(m, x)  a = Where(g, m, c)  y = Where(p, x, a)", w=(5, 5), c=(5,))
    runs("where_of_integers", 19, "int64[N,5]", "g = Less(x, zero)  y = Where(g, c, x)", "int64[] y", zero=0, c=[7])
    runs("sign_and_cast", 19, "float[N,4]", "s = Sign(x)  b = Cast<to=9>(x)  f = Cast<to=1>(b)  m = Mul(f, x)  y = Add(s, m)", given=ties)
    runs("integer_maximum", 19, "int64[N,6]", "y = ReduceMax(x, one)", "int64[] y", one=[1])
    both = "float[] y, int64[] i"
    runs("top_k", 19, "float[N,40,2]", "m = Mul(x, w)  y, i = TopK<axis=1>(m, k)", both, compared="y i", k=[3], w=(2,))
    runs("top_k_smallest_ties", 19, "float[N,5]", "y, i = TopK<largest=0>(x, k)", both, compared="y i", k=[5], given={"x": [[2, 1, 2, 1, 1]]})
    runs("top_k_by_network", 19, "float[N,2,150]", "m = Mul(x, w)  y, i = TopK(m, k)", both, compared="y i", k=[140], w=(2, 1),
         given={"x": np.arange(300).reshape(1, 2, 150) * 37 % 23 - 11})
    runs("top_k_of_softmax", 19, "float[N,5]", "s = Softmax(x)  y, i = TopK(s, k)", both, compared="y i", k=[2])
    runs("threshold_on_sigmoid", 19, "float[N,6]", "s = Sigmoid(x)  g = Greater(s, t)  y = Cast<to=1>(g)", t=floats(0.5, 0.3, 0.9, 0, 1, -2))


def far_values() -> None:
    lowest = np.finfo(np.float32).min
    runs("clip_far", 13, "float[9]", "y = Clip(x, low, high)", low=np.float32(-1e9), high=np.float32(1e9))
    runs("max_partly_far", 13, "float[N,4]", "a = Max(x, b)  y = Min(a, c)", b=floats(0, -np.inf, -1e9, lowest), c=floats(np.inf, 1e9, 0.1, 2e9))
    for value in (-np.inf, lowest, -1e9):
        runs(f"pad_{value:.0e}_max_pool", 13, "float[N,3,3,1]", """p = Pad(x, pads, v)  t = Transpose<perm=[0,3,1,2]>(p)
             y = MaxPool<kernel_shape=[2,2]>(t)""", pads=[0, 1, 1, 0, 0, 1, 0, 0], v=np.float32(value))
    runs("pad_far_minimum", 13, "float[N,3]", "p = Pad(x, pads, v)  y = ReduceMin<axes=[1]>(p)", pads=[0, 1, 0, 1], v=np.float32(np.inf))
    runs("pad_far_relu", 13, "float[N,3]", "p = Pad(x, pads, v)  y = Relu(p)", pads=[0, 1, 0, 1], v=np.float32(-np.inf))
    runs("pad_far_output", 13, "float[N,3]", "y = Pad(x, pads, v)", pads=[0, 1, 0, 1], v=lowest)
    runs("mask_far_softmax", 16, "float[N,3,2]", "m = Where(mask, x, v)  y = Softmax<axis=1>(m)", mask=np.array([[True], [False], [True]]),
         v=np.float32(-np.inf))


def folding() -> None:
    runs("float32_folding", 18, "float[2]", "r = Reciprocal(k)  m = Mul(r, k)  f = Floor(m)  y = Add(x, f)", k=floats(41, 49))
    runs("norm_over_no_axis", 18, "float[2]", "n = ReduceL2<noop_with_empty_axes=1>(k)  y = Mul(x, n)", k=floats(-2, 3))
    runs("branch_scopes", 18, "float[2]", """a = If<then_branch = p () => (float[] t) { t = Relu(x) }, else_branch = q () => (float[] t) { t = Neg(x) }>(c)
         y = If<then_branch = r () => (float[] u) <float[1] t = {3}> { u = Mul(a, t) }, else_branch = s () => (float[] u) { u = Neg(a) }>(c)""",
         c=np.array(True))


def ports() -> None:
    runs("two_inputs", 17, "float[N,2] x, float[N,3] z", "c = Concat<axis=1>(z, x)  m = MatMul(c, w)  y = Add(m, x)", w=(5, 2))
    runs("label_and_features", 17, "float[N,3]", "y = Relu(x)  s = MatMul(y, w)  i = ArgMax<axis=1, keepdims=0>(s)", "int64[] i, float[] y",
         compared="y i", w=(3, 4))
    runs("output_over_the_batch", 17, "float[N,3]", "y = Relu(x)  z = ReduceMean<axes=[0]>(x)", "float[] y, float[] z")


def scikit_learn() -> None:
    ml = "ai.onnx.ml"
    runs("imputer", 17, "float[N,3]", f"""c = Gather<axis=1>(x, columns)  i = {ml}.Imputer<imputed_value_floats=[4.5,-1.0],
         replaced_value_float=nan>(c)  y = MatMul(i, w)""", columns=[2, 0], w=(2, 2), given={"x": [[np.nan, 1, 2], [3, 4, np.nan], [0, 0, 0]]})
    runs("imputer_of_a_value", 17, "float[N,2]", f"y = {ml}.Imputer<imputed_value_floats=[4.5], replaced_value_float=-1.0>(x)",
         given={"x": [[-1, 1], [-1.01, -1]]})
    for name, categories in {"one_hot_text": '"red","green","é"', "one_hot_other_text": '"a","b","red"'}.items():
        runs(name, 17, "string[N,1]", f"y = {ml}.OneHotEncoder<cats_strings=[{categories}]>(x)", given={"x": [["é"], ["red"], ["Red"], [""]]})
    runs("one_hot_integers", 17, "int64[N,2]", f"y = {ml}.OneHotEncoder<cats_int64s=[-3,0,1,90210]>(x)", given={"x": [[-3, 1], [0, 1023]]})
    runs("one_hot_cast", 17, "float[N,4]", f"i = Cast<to=7>(x)  y = {ml}.OneHotEncoder<cats_int64s=[-2,0,1,2]>(i)",
         given={"x": [[-3, -2.9, -2, -1.9], [-1, -0.9, 0, 0.9], [1, 1.9, 2, 3]]})
    runs("multi_label", 17, "float[N,3]", f"m = MatMul(x, w)  y = Sigmoid(m)  b = {ml}.Binarizer<threshold=0.5>(y)  l = Cast<to=7>(b)",
         "int64[] l, float[] y", compared="y l", w=(3, 4))
    linear = 'kernel_type="LINEAR", kernel_params=[1.0,0.0,3.0], support_vectors=[1.0,0.5,-1.0,0.2,0.3,-2.0,0.7,0.7]'
    points = {"x": np.random.default_rng(1).normal(size=(12, 2))}
    runs("svc_binary", 17, "float[N,2]", f"""l, y = {ml}.SVMClassifier<{linear}, vectors_per_class=[1,3], coefficients=[1.0,-0.5,-0.3,-0.2],
         rho=[0.1], classlabels_ints=[4,9]>(x)""", "int64[] l, float[] y", compared="y l", given=points)
    runs("svc_votes", 17, "float[N,2]", f"""l, y = {ml}.SVMClassifier<{linear}, vectors_per_class=[1,2,1],
         coefficients=[1.0,-0.5,-0.3,-0.2,0.4,0.9,0.6,-1.0], rho=[0.1,-0.3,0.2], classlabels_ints=[4,9,2]>(x)""", "int64[] l, float[] y",
         compared="y l", given=points)
    runs("svr", 17, "float[N,2]", f"y = {ml}.SVMRegressor<{linear}, n_supports=4, coefficients=[1.0,-0.5,-0.3,-0.2], rho=[0.1]>(x)")
    runs("one_against_the_rest", 17, "float[N,2]", """m = MatMul(x, w)  p = Sigmoid(m)  a = Abs(p)  s = ReduceSum(a, one)  y = Div(p, s)""",
         w=(2, 4), one=[1], given=points)


def refusals() -> None:
    x = "float[N,2] x"
    refused("everything_at_once", ["Asinh: this operator is not supported (at 'a', 'g')", "Resize: ", "mode = area", "Floor: ",
            "attribute gain", "com.example.Fancy: ", "input: it is not a tensor"], f"{x}, seq(float) z",
            """a = Asinh(x)  b = Resize<mode="area">(a, , s)  c = Floor(b)  d = Sigmoid(c)  e = Relu<gain=2>(d)
            f = com.example.Fancy(e, z)  g = Asinh(f)  y = Relu(g)""", s=(2,))
    refused("many_nodes", ["'t0', 't1', 't2' and 297 more"], x, "".join(f"t{i} = Asinh({f't{i - 1}' if i else 'x'}) " for i in range(300)) + "y = Relu(t299)")
    refused("other_kinds", ["trees", "kernel SVMs", "quantized models", "nearest-neighbour"], x, """a = ai.onnx.ml.TreeEnsembleRegressor(x)
            b = ai.onnx.ml.SVMRegressor<kernel_type="RBF">(x)  c = DequantizeLinear(x, x)  d = com.microsoft.CDist(x, x)  y = Sum(a, b, c, d)""")
    refused("open_shape_and_node", ["Asinh"], "float[N,W] x", "y = Asinh(x)")
    refused("arithmetic_on_text", ["text"], "string[N,2] x", "y = Cast<to=1>(x)")
    refused("rounded_then_used", ["only a OneHotEncoder"], x, "i = Cast<to=7>(x)  y = Cast<to=1>(i)")
    refused("late_imputer", ["before any arithmetic"], x, "r = Relu(x)  y = IsNaN(r)")
    refused("name_of_a_branch", ["does not define the tensor 't'"], x, """a = If<then_branch = p () => (float[] t) { t = Relu(x) },
            else_branch = q () => (float[] t) { t = Neg(x) }>(c)  y = Add(a, t)""", c=np.array(True))
    refused("huge_tile", ["raise --memory"], x, "y = Tile(x, r)", r=[1, 2**26])
    refused("nan_weights", ["'w' hold NaN or infinite", "'b' hold NaN"], x, "m = Mul(x, w)  y = Add(m, b)",
            w=floats(1, np.nan), b=floats(np.inf))
    refused("negative_variance", ["negative variance"], x, "y = BatchNormalization(x, v, v, v, v)", v=floats(1, -1))
    refused("zero_divisor", ["divides by zero"], x, "y = Div(x, k)", k=floats(1, 0))
    refused("training", ["training mode"], x, "y = Dropout(x, r, t)", r=np.float32(0.5), t=np.array(True))
    refused("pool_indices", ["MaxPool", "output 2"], "float[1,1,2] x", "m, i = MaxPool<kernel_shape=[1]>(x)  y = Cast<to=1>(i)")
    refused("rounding_cast", ["Cast", "floating point"], x, "y = Cast<to=7>(x)")
    refused("integer_arithmetic", ["cast the input to float"], "uint8[2] x", "y = Add(x, x)")
    refused("mistyped_attribute", ["alpha must be of type Float"], x, "y = LeakyRelu<alpha=1>(x)")
    refused("wrong_shapes", ["[1, 2] and [3, 4] do not multiply"], x, "y = MatMul(x, w)", w=(3, 4))
    refused("short_tensor", ["'w'", "does not fill"], x, "y = Add(x, w)", w=onnx.TensorProto(data_type=1, dims=[2], float_data=[1]))
    refused("undefined", ["does not define the tensor 'w'"], x, "y = Add(x, w)")
    refused("defined_twice", ["'y' twice"], x, "y = Relu(x)  y = Neg(x)")
    refused("cycle", ["cycle", "'a'", "'b'"], x, "y = Relu(b)  a = Add(x, b)  b = Relu(a)")
    refused("dynamic_width", ["'x' is ?x?", "--input-shape"], "float[N,W] x", "y = Relu(x)")
    refused("terminal_escape", ["\\u001b[2J"], x, '["\x1b[2J"] y = Asinh(x)')
    for name, nodes in {
        "mean": "m = ReduceMean(x, zero)  y = Sub(x, m)",
        "softmax": "y = Softmax<axis=0>(x)",
        "size": "s = Size(x)  f = Cast<to=1>(s)  y = Div(x, f)",
        "transpose": "y = Transpose(x)",
    }.items():
        refused(f"batch_{name}", ["fixed batch size"], x, nodes, zero=[0])
    limit = ["past the limit"]
    refused("huge_input", limit, "float[100000,100000] x", "y = Relu(x)")
    refused("huge_weights", limit, x, "y = Add(x, w)", w=onnx.TensorProto(data_type=1, dims=[2**20, 2**20]))
    refused("huge_expansion", limit, x, "y = Expand(x, s)", s=[2**26, 2**26, 2])
    refused("huge_padding", limit, x, "y = Pad(x, p)", p=[0, END, 0, -END])
    refused("huge_windows", limit, "float[1,1,1000000] x", "y = MaxPool<kernel_shape=[500000]>(x)")
    refused("huge_empty_tensor", limit, x, "c = ConstantOfShape(s)  y = Concat<axis=0>(x, c)", s=[0, 2**27, 2**27, 2**27])
    refused("huge_kernel", ["2^30 kernel taps", "fixed batch size"], "float[N,1,100000] x",
            "w = ConstantOfShape(s)  y = Conv(x, w)", s=[1, 1, 50000])
    refused("many_axes", limit, x, "y = Reshape(x, s)", s=[1] * 40 + [2])
    # The test puts a path of its own in place of the question marks.
    for name, location in {"": "data/w.bin", "_parent": "../w.bin", "_absolute": "?" * 256}.items():
        refused(f"external{name}", ["from its path"], x, "y = Add(x, w)", w=external(location))


def any_size() -> None:
    """Models to which the tests in growth.rs give a size. Without one they are refused."""
    needs = ["--input-shape"]
    refused("any_cumulative_sum", needs, "float[1,L] x", "y = CumSum(x, axis)", axis=1)
    refused("any_sort", needs, "float[1,L] x", "k = Shape<start=1>(x)  v, i = TopK(x, k)  y = Cast<to=1>(i)")
    refused("any_cubic_resize", needs, "float[1,1,L,L] x", 'y = Resize<mode="cubic">(x, , s)', s=floats(1, 1, 4, 4))
    for cell, gates in (("RNN", 1), ("GRU", 3), ("LSTM", 4)):
        refused(f"any_{cell}", needs, "float[1,L,2] x", f'y = {cell}<direction="bidirectional", layout=1>(x, w, r, b)',
                w=(2, 4 * gates, 2), r=(2, 4 * gates, 4), b=(2, 8 * gates))


if __name__ == "__main__":
    onnxruntime.set_default_logger_severity(3)
    for group in (products, elementwise, pools, movement, shape_arithmetic, endings, more_products, decisions, far_values, folding, ports,
                  scikit_learn, refusals, any_size, *smooth_cases.GROUPS, *disclosure_cases.GROUPS):
        group()
    if len(sys.argv) > 1:
        Path(sys.argv[1]).mkdir(parents=True, exist_ok=True)
        for (_, name), (_, model), *_ in cases:
            Path(sys.argv[1], f"{name.decode()}.onnx").write_bytes(model)
    else:
        encoded = (field(1, b"".join(field(*part) for part in case)) for case in cases)
        Path(__file__).with_name("cases.pb").write_bytes(b"".join(encoded))
