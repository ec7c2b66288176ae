//! Raw table columns, whatever stands between the sample and its first product.

use packshare_kernels::Convolution;
use packshare_model::graph::{Graph, NONE};
use packshare_model::networks::sample;
use packshare_model::operators::Convolve;
use packshare_model::planner::{Calibration, PlanOptions, plan};
use packshare_plan::Suite;

use crate::sketch::{Image, Sketch, Slide};
use crate::{default_plan, error};

const MEANS: [f64; 4] = [0.001, 1.0, 30.0, 3200.0];

fn pick(sketch: &mut Sketch, x: Image, columns: &[u32]) -> Image {
    sketch.gather(&[x], columns.to_vec(), [columns.len(), 1, 1])
}

fn join(sketch: &mut Sketch, parts: &[Image]) -> Image {
    let len = parts.iter().map(Image::len).sum();
    sketch.gather(parts, (0..len as u32).collect(), [len, 1, 1])
}

fn centre(sketch: &mut Sketch, x: Image, means: &[f64]) -> Image {
    sketch.offset(x, means.iter().map(|mean| -mean).collect())
}

fn shrink(sketch: &mut Sketch, x: Image, sizes: &[f64]) -> Image {
    sketch.scale(x, sizes.iter().map(|size| 4.0 / size).collect())
}

fn standardise(sketch: &mut Sketch, x: Image, means: &[f64]) -> Image {
    let centred = centre(sketch, x, means);
    shrink(sketch, centred, means)
}

/// A product with weights that suit columns of these sizes.
fn weigh(sketch: &mut Sketch, x: Image, sizes: &[f64]) -> Image {
    let filters: Vec<f64> = sizes.iter().flat_map(|size| sketch.draw(3, 1.0 / size)).collect();
    let geometry = Convolution::dense(x.len() / sizes.len(), sizes.len(), 3);
    let product = Convolve { input: x.value, geometry, filters: filters.into() };
    sketch.push(product, [geometry.output_len(), 1, 1])
}

fn assert_accurate(build: impl Fn(&mut Sketch, Image) -> Image) {
    let (mut sketch, x) = Sketch::new([4, 1, 1], 1);
    let y = build(&mut sketch, x);
    let graph: Graph = sketch.finish(y);
    let row = |seed| {
        MEANS.iter().zip(sample(&graph, seed)).map(|(mean, x)| mean * (1.0 + x / 4.0)).collect()
    };
    let rows: Vec<Vec<f64>> = (0..20).map(row).collect();
    for packing in [1, 3, 29] {
        let options = PlanOptions::new(Suite::Fused, packing, 3);
        let planned = plan(&graph, &options, Some(&Calibration::new(rows.clone()))).unwrap();
        let (error, largest) = (rows.iter().map(|row| error(&graph, &planned, row)))
            .fold((0f64, 0f64), |most, each| (most.0.max(each.0), most.1.max(each.1)));
        assert!(error < 1e-3 * largest, "packing {packing}: {error} of {largest}");
    }
}

#[test]
fn one_column_is_standardised_and_the_others_pass_through() {
    assert_accurate(|s, x| {
        let (last, others) = (pick(s, x, &[3]), pick(s, x, &[0, 1, 2]));
        let last = standardise(s, last, &MEANS[3..]);
        let all = join(s, &[last, others]);
        let y = weigh(s, all, &[1.0, 0.001, 1.0, 30.0]);
        s.bias(y)
    });
}

#[test]
fn slices_are_joined_again_before_a_scaler() {
    assert_accurate(|s, x| {
        let parts = [pick(s, x, &[0, 1]), pick(s, x, &[2, 3])];
        let all = join(s, &parts);
        let all = standardise(s, all, &MEANS);
        s.conv(all, 2, 2, Slide(1, 1, 1, 0))
    });
}

#[test]
fn columns_are_joined_with_a_hidden_layer() {
    assert_accurate(|s, x| {
        let hidden = weigh(s, x, &MEANS);
        let hidden = s.relu(hidden);
        let all = join(s, &[hidden, x]);
        weigh(s, all, &[&[1.0; 3], &MEANS[..]].concat())
    });
}

#[test]
fn nested_joins_keep_their_scalers_signs_and_constants() {
    assert_accurate(|s, x| {
        let (small, large) = (pick(s, x, &[0, NONE]), pick(s, x, &[3]));
        let small = s.offset(small, vec![-0.001, 0.5]);
        let large = s.linear(&[(large, -1.0)]);
        let inner = join(s, &[small, large]);
        let hidden = weigh(s, x, &MEANS);
        let all = join(s, &[inner, hidden]);
        let all = standardise(s, all, &[0.001, 1.0, -3200.0, 1.0, 1.0, 1.0]);
        weigh(s, all, &[1.0; 6])
    });
}

#[test]
fn centred_columns_have_several_readers() {
    assert_accurate(|s, x| {
        let centred = centre(s, x, &MEANS);
        let [left, right] = [(); 2].map(|()| weigh(s, centred, &MEANS));
        let scaled = shrink(s, centred, &MEANS);
        let grouped = s.conv(scaled, 2, 1, Slide(1, 1, 1, 0));
        let parts = [s.relu(left), right, s.relu(scaled), grouped];
        join(s, &parts)
    });
}

#[test]
fn joined_columns_are_scaled_straight_into_a_relu() {
    assert_accurate(|s, x| {
        let (small, large) = (pick(s, x, &[0, 1]), pick(s, x, &[2, 3]));
        let small = centre(s, small, &MEANS[..2]);
        let all = join(s, &[small, large]);
        let all = shrink(s, all, &MEANS);
        s.relu(all)
    });
}

#[test]
fn rows_of_a_product_may_mix_their_sources_in_any_way() {
    for order in [[0, 4, 1, 5], [0, 4, 5, 1], [0, 1, 2, NONE]] {
        for offsets in [vec![0.5], vec![0.1, 0.2, 0.3, 0.4]] {
            let (mut sketch, x) = Sketch::new([4, 1, 1], 1);
            let parts = [sketch.offset(x, offsets), sketch.relu(x)];
            let rows = sketch.gather(&parts, order.into(), [4, 1, 1]);
            let y = sketch.dense(rows, 2, 3);
            let graph = sketch.finish(y);
            let planned = default_plan(&graph, Suite::Fused, 3);
            assert!(error(&graph, &planned, &[0.9, 0.7, -0.4, 0.2]).0 < 1e-3, "{order:?}");
        }
    }
}
