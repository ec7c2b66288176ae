//! Opening the control links to other parties.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::sleep;
use tracing::warn;

use crate::handshake::Purpose;
use crate::server::state::server_state::ServerState;
use crate::wire::HEARTBEAT;

/// Keeps a control link to `peer`. Of any two parties, the later in the cluster file calls the earlier.
pub(crate) async fn keep_calling(server: Arc<ServerState>, peer: usize) -> Infallible {
    const FIRST_PAUSE: Duration = Duration::from_millis(50);
    /// A handshake takes several round trips, so it gets longer than a very short timeout.
    const LEAST_DEADLINE: Duration = Duration::from_secs(3);
    let (mut pause, mut logged) = (FIRST_PAUSE, String::new());
    loop {
        match server.dial(peer, Purpose::Control, server.peers.timeout.max(LEAST_DEADLINE)).await {
            Ok(link) => {
                server.peers.attach(peer, link).await;
                (pause, logged) = (FIRST_PAUSE, String::new());
            }
            Err(error) if error.to_string() != logged => {
                logged = error.to_string();
                warn!("{logged} (will keep trying)");
            }
            Err(_) => {}
        }
        sleep(pause).await;
        pause = HEARTBEAT.min(pause * 9 / 8);
    }
}
