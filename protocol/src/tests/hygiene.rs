//! Keys, single use, refusals and secrecy in text.

use std::collections::HashSet;
use std::sync::Arc;

use packshare_kernels::Scalar;
use packshare_net::{Leg, MeshOptions, memory_mesh};

use super::reference::P;
use super::world::{World, all};
use crate::fused::binary::{Spec, relu};
use crate::{Error, FieldKind, Party, Program, Scheme, WeightShares, blocks};

fn parties(scheme: Scheme) -> Vec<Party> {
    let meshes = memory_mesh(scheme.parties(), &MeshOptions::default());
    all(meshes
        .into_iter()
        .map(|mesh| async { Party::new(scheme, mesh, Arc::new(Scalar)).await.unwrap() }))
}

fn squaring(world: &World) -> Program {
    world.program([20], |c, x| vec![blocks::pdn(c, &x[0], &x[0])]).0
}

#[test]
fn keys_differ_by_run_pair_direction_and_purpose() {
    let (scheme, mut keys) = (Scheme::new(5, 2).unwrap(), HashSet::new());
    for _run in 0..2 {
        let messages =
            all(memory_mesh(5, &MeshOptions::default()).into_iter().map(|mut mesh| async {
                let tap = mesh.tap();
                Party::new(scheme, mesh, Arc::new(Scalar)).await.unwrap();
                tap.take()
            }));
        keys.extend(
            messages.concat().iter().flat_map(|message| message.bytes.as_chunks::<16>().0.to_vec()),
        );
    }
    assert_eq!(keys.len(), 2 * 5 * 4 * 2);
}

#[test]
fn each_prg_word_is_known_to_at_most_two_parties() {
    let mut world = World::new((7, 2));
    let window = packshare_plan::Window { shift: 20, width: 24 };
    let (views, _) = world.observe(&[vec![0; 40]], |c, z| {
        let spec = Spec { window, rounding: packshare_plan::Rounding::Exact, checked: true };
        vec![crate::fused::truncate(c, &z[0], window), relu(c, &z[0], spec).value]
    });
    let mut words: Vec<u64> = views.iter().flat_map(|view| view.drawn.clone()).collect();
    words.sort_unstable();
    assert_eq!(words.chunk_by(|a, b| a == b).map(<[u64]>::len).max(), Some(2));
}

#[test]
fn a_refused_run_spends_its_preprocessing_and_no_mask_returns() {
    let world = World::new((5, 1));
    let (program, model) = (&squaring(&world), &WeightShares::default());
    let seen = all(parties(world.scheme).into_iter().map(|mut party| async move {
        let tap = party.mesh().tap();
        for input in [vec![0; 20], vec![0; 19], vec![0; 20]] {
            let (preprocessed, fits) =
                (party.preprocess(program).await.unwrap(), input.len() == 20);
            assert_eq!(party.run(program, model, preprocessed, input).await.is_ok(), fits);
        }
        tap.take()
    }));
    let words: Vec<[u8; 8]> =
        seen.concat().iter().flat_map(|m| m.bytes.as_chunks().0.to_vec()).collect();
    assert!(words.len() > 200);
    assert_eq!(words.iter().collect::<HashSet<_>>().len(), words.len());
}

#[test]
fn impossible_schemes_get_the_valid_range() {
    let message = |parties, threshold| Scheme::new(parties, threshold).unwrap_err().to_string();
    assert!(message(11, 0).contains("use 1 to 5"));
    assert!(message(12, 6).contains("use 1 to 5"));
    assert!(message(2, 1).contains("use 3 to 255"));
    assert!(message(256, 1).contains("use 3 to 255"));
}

#[test]
fn party_and_slot_points_are_distinct() {
    let scheme = Scheme::new(Scheme::MAX_PARTIES, 1).unwrap();
    for field in [FieldKind::Prime, FieldKind::Binary] {
        let points = [scheme.party_points(field), scheme.slot_points(field)].concat();
        assert_eq!(
            points.iter().collect::<HashSet<_>>().len(),
            scheme.parties() + scheme.packing()
        );
    }
}

#[test]
fn foreign_preprocessing_and_inputs_outside_the_field_are_refused() {
    let world = World::new((3, 1));
    let (program, other, model) = (&squaring(&world), &squaring(&world), &WeightShares::default());
    all(parties(world.scheme).into_iter().map(|mut party| async move {
        let (first, second) = (party.preprocess(program).await, party.preprocess(program).await);
        let foreign = party.run(other, model, first.unwrap(), vec![0; 20]).await;
        assert!(matches!(foreign, Err(Error::ForeignPreprocessing)));
        let outside = party.run(program, model, second.unwrap(), vec![P; 20]).await;
        assert!(matches!(outside, Err(Error::NotCanonical)));
    }));
}

/// The first party replays what the others saw of it, with one exchange's words set to p.
#[test]
fn a_peer_element_outside_the_field_is_refused_on_every_leg() {
    let mut world = World::new((5, 1));
    let (program, model) = (&squaring(&world), &WeightShares::default());
    let views = &world.run(program, None, vec![vec![0; 20]; 5]);
    let legs = [Leg::AllToAll, Leg::ToKings, Leg::FromKings];
    for bad_leg in legs {
        let refusals =
            all(parties(world.scheme).into_iter().enumerate().map(|(me, mut party)| async move {
                if me > 0 {
                    let preprocessed = party.preprocess(program).await?;
                    return party.run(program, model, preprocessed, vec![0; 20]).await.map(drop);
                }
                for leg in legs {
                    let words = |to: usize, from| {
                        let message =
                            views[to].received.iter().find(|m| (m.leg, m.from) == (leg, from));
                        vec![
                            if leg == bad_leg { P } else { 0 };
                            message.map_or(0, |m| m.bytes.len() / 8)
                        ]
                    };
                    let (sends, mut receives): (Vec<_>, Vec<_>) =
                        (0..5).map(|i| (words(i, 0), words(0, i))).unzip();
                    let sends: Vec<Vec<&[u8]>> = (sends.iter())
                        .map(|words| {
                            Vec::from_iter((!words.is_empty()).then(|| bytemuck::cast_slice(words)))
                        })
                        .collect();
                    let mut receives: Vec<Vec<&mut [u8]>> = (receives.iter_mut())
                        .map(|words| {
                            Vec::from_iter(
                                (!words.is_empty()).then(|| bytemuck::cast_slice_mut(words)),
                            )
                        })
                        .collect();
                    party.mesh().exchange(leg, &sends, &mut receives).await?;
                }
                Ok(())
            }));
        assert!(
            refusals.iter().any(|outcome| matches!(outcome, Err(Error::NotCanonical))),
            "{bad_leg:?}"
        );
    }
}

#[test]
fn debug_output_holds_no_share() {
    let world = World::new((3, 1));
    let program = &squaring(&world);
    let texts = all(parties(world.scheme).into_iter().map(|mut party| async move {
        let preprocessed = party.preprocess(program).await.unwrap();
        let piece = crate::WeightPiece { matrix: 0, shares: vec![vec![P - 1]] };
        let opened = crate::Opened::Values(vec![vec![123456.0]]);
        format!("{party:?} {preprocessed:?} {program:?} {piece:?} {opened:?}")
    }));
    let longest_number = texts.concat().split(|c: char| !c.is_ascii_digit()).map(str::len).max();
    assert!(longest_number < Some(4), "{texts:?}");
}
