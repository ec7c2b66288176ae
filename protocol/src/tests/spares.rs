//! Any group of parties without the spares can compute on the same stored shares.

use std::sync::Arc;

use packshare_kernels::Scalar;
use packshare_model::planner::{self, PlanOptions};
use packshare_plan::Suite;

use super::plans::{INPUT, assert_matches, network};
use super::world::{World, guarded};
use crate::{Owner, Scheme};

/// Every group of the scheme's parties, as its members.
pub fn groups(scheme: Scheme) -> impl Iterator<Item = Vec<usize>> {
    let n = scheme.parties();
    let members = move |set: u32| (0..n).filter(|party| set >> party & 1 == 1).collect::<Vec<_>>();
    (0..1 << n).map(members).filter(move |members| members.len() == n - scheme.spare())
}

#[test]
fn every_group_gives_the_right_answer_from_one_sharing_of_the_weights() {
    for (parties, threshold, spare) in [(4, 1, 1), (7, 1, 2), (7, 2, 1)] {
        let scheme = Scheme::with_spares(parties, threshold, spare).unwrap();
        let mut rng = fastrand::Rng::with_seed(1);
        let graph = network(&mut rng);
        let options = PlanOptions::new(Suite::Fused, scheme.packing(), threshold);
        let (plan, weights) = planner::plan(&graph, &options, None).unwrap();
        let mut stored = vec![vec![Vec::new(); plan.weights.len()]; parties];
        for piece in Owner::new(scheme, &plan, weights, Arc::new(Scalar)).unwrap() {
            let piece = piece.unwrap();
            stored
                .iter_mut()
                .zip(piece.shares)
                .for_each(|(all, new)| all[piece.matrix].extend(new));
        }
        for members in groups(scheme) {
            let mut world = World::of(scheme.group(&members).unwrap());
            world.weights = members.iter().map(|&member| stored[member].clone()).collect();
            let sample: Vec<f64> = (0..INPUT).map(|_| rng.f64()).collect();
            let (opened, ..) = world.infer(&plan, std::slice::from_ref(&sample), guarded());
            assert_matches(&graph, &sample, &opened[0]);
        }
    }
}

#[test]
fn impossible_spares_and_groups_are_refused() {
    let message = |n, t, spare| Scheme::with_spares(n, t, spare).unwrap_err().to_string();
    assert!(message(8, 1, 4).contains("use at most 3"));
    assert!(message(3, 1, 1).contains("use at most 0"));
    assert!(message(7, 3, 2).contains("use 1 to 2"));
    let scheme = Scheme::with_spares(5, 1, 2).unwrap();
    for members in [&[0, 1][..], &[0, 1, 1], &[2, 1, 3], &[0, 1, 5], &[]] {
        assert!(scheme.group(members).is_err(), "{members:?}");
    }
}
