//! In memory, a seeded choice of party drops out at each exchange of a whole query in turn.

use std::sync::Arc;

use futures_util::future::join_all;
use packshare::Protocol;
use packshare::backends::Scalar;
use packshare_model::planner::{self, PlanOptions};
use packshare_net::{MeshOptions, NetError, memory_mesh};
use packshare_protocol::{
    Client, Error, Opened, Options, Owner, Party, Program, Scheme, WeightShares,
};

use crate::WIDTH;
use crate::trial::scaler_onnx;

const PARTIES: usize = 5;

#[tokio::test]
async fn the_others_fail_at_once_or_finish_and_no_wrong_answer_is_opened() {
    let scheme = Scheme::new(PARTIES, 1).unwrap();
    let graph = packshare_onnx::from_bytes(&scaler_onnx(WIDTH, 3)).unwrap();
    let options = PlanOptions::new(Protocol::Fused, scheme.packing(), scheme.threshold());
    let (plan, weights) = planner::plan(&graph, &options, None).unwrap();
    let mut matrices = vec![vec![Vec::new(); plan.weights.len()]; PARTIES];
    for piece in Owner::new(scheme, &plan, weights, Arc::new(Scalar)).unwrap().map(Result::unwrap) {
        (matrices.iter_mut().zip(piece.shares))
            .for_each(|(own, new)| own[piece.matrix].extend(new));
    }
    let load = |matrices| WeightShares::load(&plan, matrices, &Scalar).unwrap();
    let models: Vec<_> = matrices.into_iter().map(load).collect();
    let options = Options {
        check_overflow: true,
        guard_input: true,
        memory_budget: 1 << 30,
        program_budget: 1 << 30,
    };
    let program = &Program::compile(&plan, scheme, 1, options).unwrap();
    let mut client = Client::new(scheme, &plan, Arc::new(Scalar)).unwrap();
    let mut rng = fastrand::Rng::with_seed(6);

    for exchange in 0.. {
        let dropped = rng.usize(..PARTIES);
        let sample: Vec<f64> = (0..WIDTH).map(|_| 2.0 * rng.f64() - 1.0).collect();
        let mut meshes = memory_mesh(PARTIES, &MeshOptions::default());
        meshes[dropped].cut_at(exchange);
        let seats = meshes.into_iter().zip(&models).zip(client.share_input(&[&sample]).unwrap());
        let outcomes = join_all(seats.map(|((mesh, model), input)| async move {
            let mut party = Party::new(scheme, mesh, Arc::new(Scalar)).await?;
            let preprocessed = party.preprocess(program).await?;
            party.run(program, model, preprocessed, input).await
        }))
        .await;
        for (party, outcome) in outcomes.iter().enumerate() {
            match outcome {
                Ok(_) => {}
                Err(Error::Net(NetError::Broken)) if party == dropped => {}
                Err(Error::Net(NetError::Closed { .. })) if party != dropped => {}
                Err(other) => panic!("party {party} at exchange {exchange}: {other}"),
            }
        }
        // Every party has an output only once the cut comes after the last exchange.
        if let Ok(shares) = outcomes.into_iter().collect::<Result<Vec<_>, _>>() {
            let cost = program.cost();
            assert!(exchange > cost.offline.rounds + cost.online.rounds);
            let Opened::Values(outputs) = &client.open_output(1, &shares).unwrap()[0] else {
                panic!("an overflow");
            };
            assert!(
                sample.iter().zip(&outputs[0]).all(|(x, y)| ((3.0 * x).max(0.0) - y).abs() < 0.01)
            );
            return;
        }
    }
}
