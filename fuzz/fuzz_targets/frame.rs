//! Any bytes, arriving on a link or a mesh, are refused or are exactly the frames that were due.

#![no_main]

use std::io::Cursor;
use std::time::Duration;

use packshare_net::{Leg, Link, Mesh, Peer};
use tokio::io::{join, sink};

const DEADLINE: Duration = Duration::from_secs(60);

type Message = (String, Vec<Option<u64>>, Result<Vec<u8>, [u8; 16]>);

fn link(bytes: &[u8]) -> Link {
    Link::over(join(Cursor::new(bytes.to_vec()), sink()), Peer::Party(1), DEADLINE)
}

fn header(kind: u8, sequence: u8, length: u8) -> [u8; 8] {
    [kind, sequence, 0, length, 0, 0, 0, 0]
}

async fn read(cuts: &[u8], bytes: &[u8]) {
    let mut control = link(bytes);
    while control.receive::<Message>(1 << 16).await.is_ok() {}

    let words = link(bytes).receive_words(2).await.ok();
    let due = bytes.strip_prefix(&header(2, 0, 16)).and_then(|body| body.get(..16));
    assert_eq!(words.as_deref().map(bytemuck::cast_slice), due);

    let (mut mesh, mut rest) = (Mesh::from_links(0, vec![link(bytes)], DEADLINE), bytes);
    for sequence in 0..3 {
        let mut slices: Vec<_> = cuts.iter().map(|cut| vec![0; usize::from(cut % 8)]).collect();
        slices.push(vec![0]);
        let mut receives = [vec![], slices.iter_mut().map(Vec::as_mut_slice).collect()];
        let outcome = mesh.exchange(Leg::AllToAll, &[vec![], vec![]], &mut receives).await;
        let received = slices.concat();
        let body = rest.strip_prefix(&header(3, sequence, received.len() as u8));
        let Some((due, after)) = body.and_then(|body| body.split_at_checked(received.len())) else {
            return assert!(outcome.is_err());
        };
        assert!(outcome.is_ok() && received == due);
        rest = after;
    }
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Some((cuts, bytes)) = bytes.split_at_checked(4) {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
        runtime.block_on(read(cuts, bytes));
    }
});
