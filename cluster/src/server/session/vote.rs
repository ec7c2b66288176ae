//! The check with which a group begins each task.

use packshare_net::{Leg, Mesh, NetError, Peer};
use tracing::warn;

use crate::wire::Refusal;

const AGAINST: u8 = 0;

/// Every party of `group` tells every other the digest of the program that it is about to run, if
/// any, and whether from the pool. All see the same votes, so either all go ahead or none does, and
/// the mesh stays in step. A party votes for a query only once it holds its input, so no party
/// begins while the client could still choose another's shares.
pub(crate) async fn vote(
    mesh: &mut Mesh,
    group: &[usize],
    digest: Option<[u8; 32]>,
    is_pooled: bool,
) -> Result<Result<(), Refusal>, NetError> {
    let (me, mut own) = (mesh.me(), [AGAINST; 33]);
    if let Some(digest) = digest {
        own[0] = 1 + u8::from(is_pooled);
        own[1..].copy_from_slice(&digest);
    }
    let mut votes = vec![own; group.len()];
    let mut sends = vec![vec![&own[..]]; group.len()];
    let mut receives: Vec<_> = votes.iter_mut().map(|vote| vec![&mut vote[..]]).collect();
    sends[me].clear();
    receives[me].clear();
    mesh.exchange(Leg::AllToAll, &sends, &mut receives).await?;
    if votes.iter().any(|vote| vote[0] == AGAINST) {
        return Ok(Err(Refusal::Outvoted));
    }
    if votes.iter().any(|vote| vote[0] != own[0]) {
        return Ok(Err(Refusal::Interrupted));
    }
    let Some(other) = votes.iter().position(|vote| *vote != own) else { return Ok(Ok(())) };
    let [me, other] = [me, other].map(|rank| Peer::Party(group[rank]));
    let problem = format!(
        "{me} and {other} compile the model to different programs; install the same release"
    );
    warn!("{problem}");
    Ok(Err(Refusal::Forbidden(problem)))
}

#[cfg(test)]
mod tests {
    use futures_util::future::join_all;
    use packshare_net::{MeshOptions, memory_mesh};

    use super::*;

    #[tokio::test]
    async fn one_party_that_differs_stops_all_and_the_mesh_stays_usable() {
        let mut meshes = memory_mesh(3, &MeshOptions::default());
        let mut with_last = async |last| {
            let ballots =
                meshes.iter_mut().zip([(Some([1; 32]), true), (Some([1; 32]), true), last]);
            let votes = ballots
                .map(|(mesh, (digest, is_pooled))| vote(mesh, &[0, 2, 4], digest, is_pooled));
            join_all(votes).await.into_iter().map(Result::unwrap).collect::<Vec<_>>()
        };
        let differing = with_last((Some([2; 32]), true)).await;
        assert!(differing.iter().all(
            |verdict| matches!(verdict, Err(Refusal::Forbidden(why)) if why.contains("party 5"))
        ));
        assert_eq!(with_last((None, false)).await, vec![Err(Refusal::Outvoted); 3]);
        assert_eq!(with_last((Some([1; 32]), false)).await, vec![Err(Refusal::Interrupted); 3]);
        assert_eq!(with_last((Some([1; 32]), true)).await, vec![Ok(()); 3]);
    }
}
