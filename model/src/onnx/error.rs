//! Why a model was refused.

use std::collections::HashMap;
use std::fmt::Write;
use std::io;

use packshare_plan::printable;

/// The most characters of a name from the model that are kept.
const MAX_NAME_CHARS: usize = 120;

/// A result whose error says what is wrong with the node at hand.
pub type Lowered<T> = Result<T, String>;

/// A model that cannot be imported. The message names the cause and the remedy, and never a weight.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum OnnxError {
    /// The file cannot be read.
    #[error("cannot read the model {path}: {cause}; check the path")]
    Unreadable {
        /// The file, fit for display.
        path: String,
        /// What the system reported.
        cause: io::Error,
    },
    /// The file is of another kind, or is damaged.
    #[error("{0}")]
    NotOnnx(String),
    /// The file is past a limit on its size, nodes or nesting.
    #[error("the model is too large: {0}; use a smaller model")]
    TooLarge(String),
    /// The graph as a whole is unusable.
    #[error("{0}")]
    Graph(String),
    /// Every node that cannot run.
    #[error("{}", list(.0))]
    Nodes(Vec<NodeProblem>),
}

/// One reason why one node cannot run. Its texts are fit for display.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct NodeProblem {
    /// The node's name.
    pub node: String,
    /// Its operator.
    pub operator: String,
    /// What is wrong with it.
    pub reason: String,
}

/// One line for each operator and reason, with all the nodes that it applies to.
fn list(problems: &[NodeProblem]) -> String {
    let mut lines: Vec<(&NodeProblem, Vec<&str>)> = Vec::new();
    let mut line_of = HashMap::new();
    for problem in problems {
        let line = *line_of.entry((&problem.operator, &problem.reason)).or_insert_with(|| {
            lines.push((problem, Vec::new()));
            lines.len() - 1
        });
        lines[line].1.push(&problem.node);
    }
    let mut text = String::from("the model has nodes that packshare cannot run:\n");
    for (NodeProblem { operator, reason, .. }, nodes) in lines {
        // Writing to a string cannot fail.
        let _ = writeln!(text, "  {operator} '{}': {reason}", nodes.join("', '"));
    }
    text + "Change these and export the model again; docs/models.md lists what is supported."
}

/// Text from the model, shortened, and with whatever could drive a terminal escaped.
pub fn shortened(text: &str) -> String {
    match text.char_indices().nth(MAX_NAME_CHARS) {
        Some((end, _)) => printable(&text[..end]) + "…",
        None => printable(text),
    }
}

/// Returns the formatted reason from the enclosing function unless the condition holds.
macro_rules! require {
    ($condition:expr, $($reason:tt)+) => {
        if !$condition {
            return Err(format!($($reason)+));
        }
    };
}
pub(crate) use require;
