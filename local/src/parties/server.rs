//! A computing party of a local run.

use std::sync::Arc;

use packshare_kernels::Backend;
use packshare_net::{Link, Mesh};
use packshare_plan::Plan;
use packshare_protocol::{
    Error, Party, Preprocessed, Program, Scheme, Usage, WeightShares, receive_weights,
};

/// The header of a frame on a link.
const FRAMING: u64 = 8;

pub(super) struct Server {
    pub party: Party,
    weights: WeightShares,
    /// To the owner, and then to the client.
    caller: Link,
    pub usage: Usage,
}

impl Server {
    /// Agrees keys with the other parties, and takes the weight shares from the owner.
    pub(super) async fn start(
        scheme: Scheme,
        plan: Arc<Plan>,
        backend: Arc<dyn Backend>,
        mesh: Mesh,
        mut caller: Link,
    ) -> Result<Self, Error> {
        let mut party = Party::new(scheme, mesh, backend.clone()).await?;
        let matrices = receive_weights(&mut caller, &plan.weights).await?;
        let weights = WeightShares::load(&plan, matrices, &*backend)?;
        Ok(Self { usage: party.take_usage(), party, weights, caller })
    }

    /// Takes the client's input shares, and sends it the output shares.
    pub(super) async fn answer(
        &mut self,
        program: &Program,
        preprocessed: Preprocessed,
    ) -> Result<Usage, Error> {
        self.usage.offline += self.party.take_usage().offline;
        let input = self.caller.receive_words(program.input_words()).await?;
        let output = self.party.run(program, &self.weights, preprocessed, input).await?;
        self.caller.send_words(&output).await?;
        let mut usage = self.party.take_usage();
        let payload = size_of_val(&output[..]) as u64;
        usage.online.payload_bytes += payload;
        usage.online.sent_bytes += payload + FRAMING;
        self.usage.offline += usage.offline;
        self.usage.online += usage.online;
        Ok(usage)
    }
}
