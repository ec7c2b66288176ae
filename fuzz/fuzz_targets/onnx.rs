//! Any bytes are refused in a printable message, or give a graph that can be evaluated and planned.

#![no_main]

use packshare_model::planner::{PlanOptions, plan};
use packshare_onnx as onnx;
use packshare_plan::Suite;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    match onnx::from_bytes(bytes) {
        Err(error) => assert!(!error.to_string().contains(|c: char| c.is_control() && c != '\n')),
        Ok(graph) => {
            let sample = vec![0.5; graph.input_len()];
            for (node, values) in graph.nodes.iter().zip(graph.evaluate_nodes(&sample)) {
                assert!(node.len > 0 && node.len == values.len());
            }
            assert_eq!(graph.evaluate(&sample).len(), graph.signature.result_len());
            // The planner may refuse weights that are too large, but not panic.
            let _ = plan(&graph, &PlanOptions::new(Suite::Fused, 3, 1), None);
        }
    }
});
