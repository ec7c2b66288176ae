//! Whatever words a client sends, it gets the honest answer to some input in range, or the alarm.
//!
//! Every test runs on two golden stores and on two models that are published now. They have packing 2,
//! so element `e` of the input is slot `e % 2` of pack `e / 2`.

use std::time::Duration;

use packshare_plan::Op;

use super::harness::{PARTIES, Servers};
use super::raw::RawClient;
use crate::Access;
use crate::wire::Refusal;

const P: u64 = (1 << 61) - 1;

fn multiply(a: u64, b: u64) -> u64 {
    (u128::from(a) * u128::from(b) % u128::from(P)) as u64
}

/// Adds to a pack the polynomial with these coefficients, the constant first. Party `i` holds its
/// value at `i + 1`, slot 0 is its value at 0, and slot 1 that at −1.
fn add_polynomial(words: &mut [Vec<u64>], pack: usize, coefficients: &[u64]) {
    for (x, words) in (1..).zip(words) {
        let value = coefficients
            .iter()
            .rev()
            .fold(0, |sum, coefficient| (multiply(sum, x) + coefficient) % P);
        words[pack] = (words[pack] + value) % P;
    }
}

/// `−amount · x` is 0 in slot 0, and `amount` in slot 1.
fn add_to_second_slot(words: &mut [Vec<u64>], pack: usize, amount: u64) {
    add_polynomial(words, pack, &[0, P - amount]);
}

struct Case {
    client: RawClient,
    sample: Vec<f64>,
    /// The number 1, as the client shares it.
    one: u64,
}

impl Case {
    async fn assert_answer_is_that_to(&mut self, sample: &[f64], words: &[Vec<u64>]) {
        let honest = self.client.query(&self.client.share(sample)).await.unwrap();
        let (answer, name) =
            (self.client.query(words).await, &self.client.listing.publication.name);
        let is_close =
            |answer: &Vec<f64>| answer.iter().zip(&honest).all(|(a, b)| (a - b).abs() < 0.02);
        assert!(answer.as_ref().is_some_and(is_close), "{name}: {answer:?} is not {honest:?}");
    }
}

async fn for_each_model(test: impl AsyncFn(Case)) {
    let servers = Servers::start(&["products", "named-classes"]).await;
    servers.publish_scaler("odd", 5, 2, &Access::new()).await;
    // Nothing can overflow here, so only the guard can raise the alarm.
    servers.publish_scaler("zeros", 4, 0, &Access::new()).await;
    for name in ["products", "named-classes", "odd", "zeros"] {
        let client = RawClient::new(&servers, name).await;
        let sample =
            (1..=client.plan.signature.sample_len()).map(|index| 1.0 / index as f64).collect();
        let bits = client.plan.steps.iter().find_map(|step| match step.op {
            Op::Input { fraction_bits, .. } => Some(fraction_bits),
            _ => None,
        });
        test(Case { sample, one: 1 << bits.unwrap(), client }).await;
    }
    assert!(servers.handles.iter().all(|server| server.sessions() == 1));
}

#[tokio::test]
async fn shares_off_the_polynomial_count_only_by_their_slots() {
    for_each_model(async |mut case| {
        // x³ (x + 1) has the top degree, and is 0 in both slots.
        let (sample, mut words) = (case.sample.clone(), case.client.share(&case.sample));
        add_polynomial(&mut words, 0, &[0, 0, 0, case.one, case.one]);
        case.assert_answer_is_that_to(&sample, &words).await;
    })
    .await;
}

#[tokio::test]
async fn a_changed_slot_is_a_changed_element_for_every_neuron() {
    for_each_model(async |mut case| {
        let (mut sample, mut words) = (case.sample.clone(), case.client.share(&case.sample));
        add_to_second_slot(&mut words, 0, case.one);
        sample[1] += 1.0;
        case.assert_answer_is_that_to(&sample, &words).await;
    })
    .await;
}

#[tokio::test]
async fn the_padding_is_never_read() {
    for_each_model(async |mut case| {
        let (mut sample, mut words) = (case.sample.clone(), case.client.share(&case.sample));
        let last = words[0].len() - 1;
        add_to_second_slot(&mut words, last, case.one);
        // Only an odd number of elements leaves this slot to padding.
        if let Some(element) = sample.get_mut(2 * last + 1) {
            *element += 1.0;
        }
        case.assert_answer_is_that_to(&sample, &words).await;
    })
    .await;
}

#[tokio::test]
async fn a_value_out_of_range_raises_the_alarm_whatever_the_weights() {
    for_each_model(async |mut case| {
        let just_outside = (case.client.plan.input_limit() as u64) * case.one + 1;
        for value in [1 << 60, P - (1 << 60), just_outside] {
            let mut words = case.client.share(&vec![0.0; case.sample.len()]);
            add_polynomial(&mut words, 0, &[value]);
            assert_eq!(
                case.client.query(&words).await,
                None,
                "{}",
                case.client.listing.publication.name
            );
        }
    })
    .await;
}

#[tokio::test]
async fn random_words_raise_the_alarm() {
    for_each_model(async |mut case| {
        let (mut random, packs) =
            (fastrand::Rng::with_seed(11), case.client.share(&case.sample)[0].len());
        for on_the_polynomial in [false, true].repeat(3) {
            let mut words = case.client.share(&case.sample);
            let terms = if on_the_polynomial { 3 } else { PARTIES };
            for pack in 0..packs {
                add_polynomial(
                    &mut words,
                    pack,
                    &Vec::from_iter((0..terms).map(|_| random.u64(..P))),
                );
            }
            assert_eq!(
                case.client.query(&words).await,
                None,
                "{}",
                case.client.listing.publication.name
            );
        }
    })
    .await;
}

#[tokio::test]
async fn the_parties_enforce_a_models_limits_on_a_client_that_skips_its_own_checks() {
    let servers = Servers::start(&[]).await;
    servers.publish_scaler("m", 4, 2, &Access::new().rate(2, Duration::from_secs(86_400))).await;
    let mut client = RawClient::new(&servers, "m").await;
    let words = client.share(&[1.0; 4]);
    assert!(client.query(&words).await.is_some() && client.query(&words).await.is_some());
    assert!(matches!(client.output_shares(&words).await, Err(Refusal::Busy(_))));

    servers.publish_scaler("m", 4, 2, &Access::new().allow(servers.key("party1").public())).await;
    let mut owner = servers.owner();
    let model = packshare_clear::Model::from_onnx(&super::scaler::scaler_onnx(4, 2)).unwrap();
    client.listing = owner.publish("m", &model, &Default::default()).await.unwrap().listing;
    client.links = servers.connect("client").await;
    assert!(matches!(client.output_shares(&words).await, Err(Refusal::Forbidden(_))));
}
