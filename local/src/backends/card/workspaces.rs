//! The two ways in which `auto` uses a card.

use packshare_kernels::IndexMap;
use packshare_kernels::workspace::{
    Arena, ArenaSize, Contents, Exchange, HostWorkspace, Operation, Pending, Region, Workspace,
};
use packshare_kernels::{BackendError, Convolution, DeviceUsage, Prepared};

use super::routed::Routed;

type Outcome<T = ()> = Result<T, BackendError>;

/// The shares stay on the card. If it fails they are gone, so this run fails and the next is on the CPU.
pub struct AllOnCard {
    routed: Routed,
    card: Box<dyn Workspace>,
}

impl AllOnCard {
    pub fn new(routed: &Routed) -> Self {
        Self { routed: routed.clone(), card: routed.0.gpu.new_workspace() }
    }
}

impl Workspace for AllOnCard {
    fn allocate(&mut self, words: usize, contents: Contents) -> Outcome<Region> {
        self.card.allocate(words, contents).map_err(|error| self.routed.0.lose_shares(error))
    }

    fn free(&mut self, buffer: Region) {
        self.card.free(buffer);
    }

    fn write(&mut self, target: Region) -> &mut [u64] {
        self.card.write(target)
    }

    fn gather(&mut self, source: Region, map: &IndexMap, output: Region) -> Outcome {
        self.card.gather(source, map, output).map_err(|error| self.routed.0.lose_shares(error))
    }

    fn run(&mut self, operation: Operation<'_>) -> Outcome {
        let (pair, mut operation, copy) = (&self.routed.0, operation, &mut None);
        if let Operation::Transform { matrix, .. } | Operation::Convolve { filters: matrix, .. } =
            &mut operation
        {
            *matrix = copy.insert(pair.for_card(matrix).map_err(|error| pair.lose_shares(error))?);
        }
        self.card.run(operation).map_err(|error| pair.lose_shares(error))
    }

    fn run_product<'a>(&'a mut self, operation: Operation<'a>) -> Pending<'a, ()> {
        let Operation::Convolve { geometry, input, filters, output } = operation else {
            return Box::pin(std::future::ready(self.run(operation)));
        };
        Box::pin(async move {
            let pair = &self.routed.0;
            let filters = pair.keep_on_card(filters).await;
            filters
                .and_then(|filters| {
                    self.card.run(Operation::Convolve {
                        geometry,
                        input,
                        filters: &filters,
                        output,
                    })
                })
                .map_err(|error| pair.lose_shares(error))
        })
    }

    fn exchange<'a>(
        &'a mut self,
        outgoing: &'a [Region],
        incoming: &'a [Region],
    ) -> Pending<'a, Exchange<'a>> {
        let (pair, exchange) = (&self.routed.0, self.card.exchange(outgoing, incoming));
        Box::pin(async { exchange.await.map_err(|error| pair.lose_shares(error)) })
    }

    fn park(&mut self) -> Pending<'_, ()> {
        Box::pin(async { self.card.park().await.map_err(|error| self.routed.0.lose_shares(error)) })
    }

    fn preferred_batch(&self) -> usize {
        self.card.preferred_batch()
    }

    fn take_usage(&mut self) -> DeviceUsage {
        self.card.take_usage()
    }
}

/// The shares stay on the host, and each product that gains from it goes to the card and back. If
/// the card fails, the CPU does that product again and the run goes on.
pub struct ProductsOnCard {
    routed: Routed,
    host: HostWorkspace,
    /// The share of the weights that is not expected to stay on the card.
    streamed: f64,
    usage: DeviceUsage,
}

impl ProductsOnCard {
    pub fn new(routed: &Routed, streamed: f64) -> Self {
        let host = HostWorkspace::new(std::sync::Arc::new(routed.clone()));
        Self { routed: routed.clone(), host, streamed, usage: DeviceUsage::default() }
    }

    async fn convolve_on_card(
        &mut self,
        geometry: &Convolution,
        from: Region,
        filters: &Prepared,
        to: Region,
    ) -> Outcome {
        let filters = &*self.routed.0.keep_on_card(filters).await?;
        let mut card = self.routed.0.gpu.new_workspace();
        let input = card.allocate(from.len, Contents::Unspecified)?;
        let output = card.allocate(to.len, Contents::Unspecified)?;
        card.write(input).copy_from_slice(self.host.write(from));
        card.run(Operation::Convolve { geometry, input, filters, output })?;
        let wanted = [output];
        let result = card.exchange(&wanted, &[]).await?;
        self.host.write(to).copy_from_slice(result.outgoing[0]);
        self.usage += card.take_usage();
        Ok(())
    }
}

impl Workspace for ProductsOnCard {
    fn allocate(&mut self, words: usize, contents: Contents) -> Outcome<Region> {
        self.host.allocate(words, contents)
    }

    fn use_arena(&mut self, arena: Arena, size: ArenaSize) -> Outcome {
        self.host.use_arena(arena, size)
    }

    fn take_arena(&mut self) -> Arena {
        self.host.take_arena()
    }

    fn place(&mut self, address: usize, words: usize) -> Outcome<Region> {
        self.host.place(address, words)
    }

    fn gather(&mut self, source: Region, map: &IndexMap, output: Region) -> Outcome {
        self.host.gather(source, map, output)
    }

    fn free(&mut self, buffer: Region) {
        self.host.free(buffer);
    }

    fn write(&mut self, target: Region) -> &mut [u64] {
        self.host.write(target)
    }

    fn run(&mut self, operation: Operation<'_>) -> Outcome {
        self.host.run(operation)
    }

    fn run_product<'a>(&'a mut self, operation: Operation<'a>) -> Pending<'a, ()> {
        Box::pin(async move {
            if let Operation::Convolve { geometry, input, filters, output } = operation
                && self.routed.0.failure().is_none()
                && self.routed.0.estimator.sent_to_card(geometry, self.streamed).is_some()
            {
                match self.convolve_on_card(geometry, input, filters, output).await {
                    Ok(()) => return Ok(()),
                    Err(error) => self.routed.0.note_failure(&error),
                }
            }
            self.host.run(operation)
        })
    }

    fn exchange<'a>(
        &'a mut self,
        outgoing: &'a [Region],
        incoming: &'a [Region],
    ) -> Pending<'a, Exchange<'a>> {
        self.host.exchange(outgoing, incoming)
    }

    fn preferred_batch(&self) -> usize {
        self.host.preferred_batch()
    }

    fn take_usage(&mut self) -> DeviceUsage {
        std::mem::take(&mut self.usage)
    }
}
