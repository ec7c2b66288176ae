//! The mesh and links, on every transport.

use std::time::Duration;

use packshare_net::{
    Leg, LinkModel, Mesh, MeshOptions, NetError, Peer, Traffic, loopback_links, loopback_mesh,
    memory_links, memory_mesh,
};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep};

fn options(tls: bool) -> MeshOptions {
    MeshOptions { tls, deadline: Duration::from_secs(60), link: None }
}

async fn every_transport(parties: usize) -> [Vec<Mesh>; 3] {
    [
        memory_mesh(parties, &options(false)),
        loopback_mesh(parties, &options(false)).await.unwrap(),
        loopback_mesh(parties, &options(true)).await.unwrap(),
    ]
}

async fn on_all<F>(meshes: Vec<Mesh>, party: impl Fn(Mesh) -> F) -> Vec<F::Output>
where
    F: Future<Output: Send> + Send + 'static,
{
    meshes.into_iter().map(party).collect::<JoinSet<_>>().join_all().await
}

/// Sends `sent` bytes to every peer, and expects `expected` from each.
async fn swap(mesh: &mut Mesh, leg: Leg, sent: usize, expected: usize) -> Result<(), NetError> {
    let (me, parties) = (mesh.me(), mesh.parties());
    let message = vec![me as u8; sent];
    let sends: Vec<_> =
        (0..parties).map(|peer| if peer == me { vec![] } else { vec![&message[..]] }).collect();
    let mut inbox = vec![vec![0xff; expected]; parties];
    inbox[me].clear();
    let mut receives: Vec<_> = inbox.iter_mut().map(|bytes| vec![&mut bytes[..]]).collect();
    mesh.exchange(leg, &sends, &mut receives).await?;
    assert!(inbox.iter().enumerate().all(|(peer, got)| got.iter().all(|&byte| byte == peer as u8)));
    Ok(())
}

fn message(round: usize, from: usize, to: usize) -> Vec<u8> {
    let mut rng = fastrand::Rng::with_seed((round << 16 | from << 8 | to) as u64);
    let longest = if from == to { 0 } else { [0, 9, 5_000, 700_000][rng.usize(..4)] };
    let mut bytes = vec![0; rng.usize(..=longest)];
    rng.fill(&mut bytes);
    bytes
}

fn cut<'a>(mut bytes: &'a mut [u8], rng: &mut fastrand::Rng) -> Vec<&'a mut [u8]> {
    let longest = [24, 1_200, 1 << 20][rng.usize(..3)];
    let mut slices = Vec::new();
    while !bytes.is_empty() {
        slices.extend(bytes.split_off_mut(..rng.usize(..longest).min(bytes.len())));
    }
    slices.push(bytes);
    slices
}

#[tokio::test(flavor = "multi_thread")]
async fn messages_arrive_whole_however_each_side_cuts_them() {
    for meshes in every_transport(4).await {
        on_all(meshes, |mut mesh| async move {
            let me = mesh.me();
            let mut rng = fastrand::Rng::with_seed(me as u64);
            for round in 0..60 {
                let mut outbox: Vec<_> = (0..4).map(|to| message(round, me, to)).collect();
                let expected: Vec<_> = (0..4).map(|from| message(round, from, me)).collect();
                let mut inbox: Vec<_> = expected.iter().map(|due| vec![0; due.len()]).collect();
                let sends: Vec<Vec<&[u8]>> = (outbox.iter_mut())
                    .map(|bytes| cut(bytes, &mut rng).into_iter().map(|slice| &*slice).collect())
                    .collect();
                let mut receives: Vec<_> = inbox.iter_mut().map(|to| cut(to, &mut rng)).collect();
                mesh.exchange(Leg::AllToAll, &sends, &mut receives).await.unwrap();
                assert!(inbox == expected, "round {round}");
            }
        })
        .await;
    }
}

#[tokio::test]
async fn everyone_can_send_more_than_the_buffers_hold_and_it_is_counted() {
    const LARGE: usize = 16 << 20;
    for meshes in every_transport(3).await {
        on_all(meshes, |mut mesh| async move {
            swap(&mut mesh, Leg::ToKings, LARGE, LARGE).await.unwrap();
            swap(&mut mesh, Leg::FromKings, 5, 5).await.unwrap();
            swap(&mut mesh, Leg::AllToAll, 0, 0).await.unwrap();
            let payload_bytes = 2 * (LARGE as u64 + 5);
            let expected = Traffic { rounds: 2, payload_bytes, sent_bytes: payload_bytes + 4 * 8 };
            assert_eq!(mesh.take_traffic(), expected);
            assert_eq!(mesh.take_traffic(), Traffic::default());
        })
        .await;
    }
}

#[tokio::test]
async fn a_wrong_length_leg_or_sequence_is_an_error_that_breaks_the_mesh() {
    for (length, leg, skipped) in
        [(7, Leg::ToKings, 0), (8, Leg::AllToAll, 0), (8, Leg::ToKings, 1)]
    {
        for mut meshes in every_transport(2).await {
            for _ in 0..skipped {
                swap(&mut meshes[1], leg, 0, 0).await.unwrap();
            }
            swap(&mut meshes[1], leg, length, 0).await.unwrap();
            let error = swap(&mut meshes[0], Leg::ToKings, 0, 8).await.unwrap_err();
            assert!(error.to_string().starts_with("party 2 is out of step"), "{error}");
            assert!(matches!(swap(&mut meshes[0], leg, 0, 0).await, Err(NetError::Broken)));
        }
    }
}

#[tokio::test]
async fn a_party_that_leaves_is_named() {
    for mut meshes in every_transport(3).await {
        meshes.pop();
        let error = swap(&mut meshes[0], Leg::AllToAll, 8, 8).await.unwrap_err();
        assert!(matches!(error, NetError::Closed { peer: Peer::Party(2) }), "{error}");
    }
}

#[tokio::test(start_paused = true)]
async fn the_deadline_measures_silence_and_names_the_silent_party() {
    let mut meshes = memory_mesh(3, &options(false));
    let [first, second, _frozen] = &mut meshes[..] else { unreachable!() };
    let start = Instant::now();
    let slow = async {
        sleep(Duration::from_secs(50)).await;
        swap(second, Leg::AllToAll, 8, 0).await
    };
    let (waiting, _) = tokio::join!(swap(first, Leg::AllToAll, 0, 8), slow);
    assert_eq!(waiting.unwrap_err().to_string(), "party 3 is not answering (silent for 60s)");
    assert_eq!(start.elapsed().as_secs(), 110);
}

#[tokio::test(start_paused = true)]
async fn an_emulated_round_takes_its_sending_time_plus_its_delay() {
    let wan = MeshOptions { link: Some(LinkModel::WAN), ..options(false) };
    let times = on_all(memory_mesh(3, &wan), |mut mesh| async move {
        let start = Instant::now();
        for _ in 0..5 {
            // With its header, each of the two frames takes 10 ms at 100 Mbit/s.
            swap(&mut mesh, Leg::AllToAll, 124_992, 124_992).await.unwrap();
        }
        start.elapsed().as_millis()
    });
    assert_eq!(times.await, [5 * (2 * 10 + 20); 3]);
}

#[tokio::test]
async fn a_tap_holds_what_its_party_received() {
    let mut meshes = memory_mesh(3, &options(false));
    let tap = meshes[1].tap();
    on_all(meshes, |mut mesh| async move {
        swap(&mut mesh, Leg::AllToAll, 0, 0).await.unwrap();
        swap(&mut mesh, Leg::ToKings, 2, 2).await.unwrap();
    })
    .await;
    let seen: Vec<_> =
        tap.take().into_iter().map(|m| (m.exchange, m.leg, m.from, m.bytes)).collect();
    assert_eq!(seen, [(1, Leg::ToKings, 0, vec![0, 0]), (1, Leg::ToKings, 2, vec![2, 2])]);
}

#[tokio::test]
async fn links_carry_messages_and_words_within_limits() {
    let words: Vec<u64> = (0..300_000).collect();
    for mut links in [
        memory_links(2, &options(false)),
        loopback_links(2, &options(false)).await.unwrap(),
        loopback_links(2, &options(true)).await.unwrap(),
    ] {
        let (caller, party) = &mut links[1];
        caller.send(&("hello", 7u32)).await.unwrap();
        assert_eq!(party.receive::<(String, u32)>(64).await.unwrap(), ("hello".into(), 7));
        let both = tokio::try_join!(party.send_words(&words), caller.receive_words(words.len()));
        assert!(both.unwrap().1 == words);
        caller.send_words(&[]).await.unwrap();
        assert!(party.receive_words(0).await.unwrap().is_empty());

        party.send(&vec![0u8; 100]).await.unwrap();
        let error = caller.receive::<Vec<u8>>(64).await.unwrap_err();
        assert!(matches!(error, NetError::Oversized { peer: Peer::Party(1), .. }), "{error}");
        caller.send_words(&[1, 2]).await.unwrap();
        assert!(matches!(party.receive_words(3).await, Err(NetError::OutOfStep { .. })));
    }
}
