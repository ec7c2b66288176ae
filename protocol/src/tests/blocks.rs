//! The shared building blocks.

use std::collections::HashSet;

use super::reference::{self, P, Span, element, looks_uniform, signed};
use super::world::{World, outputs_of};
use crate::blocks::*;
use crate::circuit::Draw;
use crate::program::instruction::Task;
use crate::{Scheme, lagrange};

const ANY: i64 = (P / 2) as i64;

fn products(a: &[i64], b: &[i64]) -> Vec<i64> {
    a.iter().zip(b).map(|(&a, &b)| signed(reference::mul(element(a), element(b)))).collect()
}

#[test]
fn random_spans_every_polynomial_of_degree_d() {
    for mut world in World::each() {
        let (views, _) = world.observe(&[], |c, _| vec![random(c, 300)]);
        let shares = outputs_of(&views);
        assert_eq!(Span::of_polynomials(&shares), world.scheme.degree() + 1);
        let slots = reference::open(world.scheme, &shares);
        assert!(looks_uniform(&slots));
        assert_eq!(slots.iter().collect::<HashSet<_>>().len(), slots.len());
    }
}

#[test]
fn zero_has_its_full_degree() {
    for mut world in World::each() {
        let (views, _) = world.observe(&[], |c, _| vec![zero(c, 40)]);
        let (shares, scheme) = (outputs_of(&views), world.scheme);
        assert!(reference::open(scheme, &shares).iter().all(|&slot| slot == 0));
        assert_eq!(Span::of_polynomials(&shares), scheme.parties() - scheme.packing());
    }
}

#[test]
fn random_bits_are_fair_and_independent() {
    for mut world in World::each() {
        let bits = world.compute(&[], |c, _| random_bits(c, 61, 120));
        assert!(bits.concat().iter().all(|bit| [0, 1].contains(bit)));
        let number = |i: usize| bits.iter().fold(0, |number, row| 2 * number + row[i] as u64);
        assert!(looks_uniform(&(0..bits[0].len()).map(number).collect::<Vec<_>>()));
    }
}

#[test]
fn degree_trans_and_pdn_give_the_product_at_degree_d() {
    for mut world in World::each() {
        let inputs = [world.values(37, ANY), world.values(37, ANY)];
        let results = world.compute(&inputs, |c, x| {
            let product = c.product(&x[0], &x[1]);
            let results =
                vec![degree_trans(c, &product), pdn(c, &x[0], &x[1]), pdn(c, &product, &x[1])];
            assert!(results.iter().all(|result| result.degree() == c.scheme().degree()));
            results
        });
        let expected = products(&inputs[0], &inputs[1]);
        assert_eq!(results, [expected.clone(), expected.clone(), products(&expected, &inputs[1])]);
    }
}

#[test]
fn xor_matches_the_clear() {
    for mut world in World::each() {
        let inputs = [world.bits(20), world.bits(20)];
        let expected: Vec<i64> = inputs[0].iter().zip(&inputs[1]).map(|(a, b)| a ^ b).collect();
        assert_eq!(world.compute(&inputs, |c, x| vec![xor(c, &x[0], &x[1])]), [expected]);
    }
}

#[test]
fn pack_trans_fills_a_pack_with_each_slot_of_a_product() {
    for mut world in World::each() {
        let (k, inputs) = (world.scheme.packing(), [world.values(25, ANY), world.values(25, ANY)]);
        let results = world.compute(&inputs, |c, x| {
            let product = c.product(&x[0], &x[1]);
            pack_trans(c, &product)
        });
        let product = products(&inputs[0], &inputs[1]);
        let slot = |j: usize| product.chunks(k).flat_map(|pack| vec![pack[j]; k]).collect();
        assert_eq!(results, (0..k).map(slot).collect::<Vec<Vec<i64>>>());
    }
}

#[test]
fn the_largest_scheme_works() {
    let mut world = World::new((Scheme::MAX_PARTIES, 120));
    let inputs = [world.values(2, ANY), world.values(2, ANY)];
    let results = world.compute(&inputs, |c, x| vec![pdn(c, &x[0], &x[1])]);
    assert_eq!(results, [products(&inputs[0], &inputs[1])]);
}

#[test]
fn any_dealer_can_complete_a_zero_sum() {
    for parties in (3..=40).chain([63, 127]) {
        for threshold in 1..=(parties - 1) / 2 {
            assert!(!lagrange::slot_sum(Scheme::new(parties, threshold).unwrap()).contains(&0));
        }
    }
}

#[test]
fn every_drawn_number_has_more_dealers_than_may_collude() {
    for (n, t) in (3..30).flat_map(|n| (1..=(n - 1) / 2).map(move |t| (n, t))) {
        for packs in [1, 64, 65, 200, 1000] {
            let (program, _) = World::new((n, t))
                .program([1], |c, _| c.draw(Draw::numbers(c.scheme(), 1), packs).numbers);
            let piece = program.piece(0);
            let Task::Deal(dealings) = &piece.instructions[0].task else { panic!("no dealing") };
            let drawing = &dealings.drawings[0];
            for pack in 0..packs {
                let jobs = drawing.dealers.iter().enumerate();
                let jobs =
                    jobs.filter(|&(job, _)| drawing.packs_of(program.scheme, job).contains(&pack));
                assert_eq!(jobs.map(|(_, dealer)| dealer).collect::<HashSet<_>>().len(), t + 1);
            }
        }
    }
}
