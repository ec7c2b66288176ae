//! The part of a plan that a client needs to encode inputs and decode outputs.

use std::ops::Deref;

use crate::{DecodeError, IndexMap, InvalidPlan, Op, Opening, Plan, Rounding, Step, Suite};

/// A plan with the parties' computation cut out, so its size does not grow with the model's depth.
///
/// It keeps the signature, the ranges, the input steps, the openings and the tail. Each other step
/// that is opened becomes a placeholder of the same size, and all else goes. What is left is a
/// valid [`Plan`] with the same messages to and from the client, and is encoded as one.
#[derive(Debug, Clone, PartialEq)]
pub struct ClientPlan(Plan);

/// Why bytes are not a [`ClientPlan`].
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message explains its variant")]
pub enum ClientPlanError {
    #[error(transparent)]
    Decode(#[from] DecodeError),
    #[error(transparent)]
    Invalid(#[from] InvalidPlan),
    #[error("the client's part of the plan holds weights or a computation")]
    NotOnlyClientPart,
}

fn placeholder(packs: usize) -> Op {
    Op::Ones { packs, zeros: IndexMap::default() }
}

impl ClientPlan {
    /// The client's part of `plan`, if that is valid.
    ///
    /// Parties compare the encodings that they derive, so a change in the result needs a new wire
    /// version of the cluster.
    pub fn of(plan: &Plan) -> Result<Self, InvalidPlan> {
        plan.validate()?;
        let is_input = |step: &Step| matches!(step.op, Op::Input { .. });
        let inputs = (0..).zip(&plan.steps).filter(|(_, step)| is_input(step));
        let opened = plan.openings.iter().map(|opening| opening.register);
        let mut kept: Vec<_> = inputs.map(|(register, _)| register).chain(opened).collect();
        kept.sort_unstable();
        kept.dedup();
        let step = |&register: &u32| {
            let step = &plan.steps[register as usize];
            let op = if is_input(step) { step.op.clone() } else { placeholder(step.packs) };
            Step { layer: 0, op, packs: step.packs }
        };
        let opening = |opening: &Opening| Opening {
            register: kept.partition_point(|&register| register < opening.register) as u32,
            ..opening.clone()
        };
        Ok(Self(Plan {
            suite: Suite::default(),
            rounding: Rounding::default(),
            packing: plan.packing,
            threshold: plan.threshold,
            signature: plan.signature.clone(),
            input_ranges: plan.input_ranges.clone(),
            weights: Vec::new(),
            layers: vec![String::new()],
            steps: kept.iter().map(step).collect(),
            openings: plan.openings.iter().map(opening).collect(),
            tail: plan.tail.clone(),
        }))
    }

    /// Reads what [`encode`](Plan::encode) gave, and checks it, since it comes from the parties.
    pub fn decode(bytes: &[u8]) -> Result<Self, ClientPlanError> {
        let plan = Plan::decode(bytes)?;
        let belongs = |Step { op, packs, .. }: &Step| {
            matches!(op, Op::Input { .. }) || *op == placeholder(*packs)
        };
        if !plan.weights.is_empty() || !plan.steps.iter().all(belongs) {
            return Err(ClientPlanError::NotOnlyClientPart);
        }
        plan.validate()?;
        Ok(Self(plan))
    }
}

impl Deref for ClientPlan {
    type Target = Plan;

    fn deref(&self) -> &Plan {
        &self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{InputRange, Signature, Tail};

    /// Opens the square of the input after `depth` multiplications, and the input itself.
    fn plan(depth: u32) -> Plan {
        let input = Op::Input { elements: vec![2, 0, 1, 1].into(), fraction_bits: 3 };
        let squares = (0..depth).map(|last| Op::Multiply { left: last, right: last });
        let step = |op| Step { layer: 0, op, packs: 2 };
        let opening = |register| Opening { register, slots: vec![3, 0].into(), fraction_bits: 6 };
        Plan {
            suite: Suite::Fused,
            rounding: Rounding::Exact,
            packing: 2,
            threshold: 1,
            signature: Signature::unnamed(vec![3], vec![2]),
            input_ranges: vec![InputRange::within(4.0)],
            weights: vec![[1, 1]],
            layers: vec!["a layer".into()],
            steps: [input].into_iter().chain(squares).map(step).collect(),
            openings: vec![opening(depth), opening(0)],
            tail: Tail::default(),
        }
    }

    #[test]
    fn it_keeps_the_messages_and_nothing_of_the_computation() {
        let (whole, part) = (plan(1000), ClientPlan::of(&plan(1000)).unwrap());
        assert_eq!(part, ClientPlan::of(&plan(1)).unwrap());
        assert_eq!(
            part.steps,
            [whole.steps[0].clone(), Step { layer: 0, op: placeholder(2), packs: 2 }]
        );
        assert_eq!(Vec::from_iter(part.openings.iter().map(|opening| opening.register)), [1, 0]);
        assert_eq!(ClientPlan::decode(&part.encode()), Ok(part));
    }

    #[test]
    fn a_whole_plan_and_an_invalid_part_are_refused() {
        assert_eq!(ClientPlan::decode(&plan(1).encode()), Err(ClientPlanError::NotOnlyClientPart));
        let mut beyond = ClientPlan::of(&plan(1)).unwrap().0;
        beyond.openings[0].slots = vec![4, 0].into();
        assert!(matches!(ClientPlan::decode(&beyond.encode()), Err(ClientPlanError::Invalid(_))));
    }
}
