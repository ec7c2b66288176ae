//! Why a model was refused.

use std::fmt::Write;
use std::io;

use packshare_plan::printable;

use super::DeclaredInput;

/// The most characters of a name from the model that are kept.
const MAX_NAME_CHARS: usize = 120;
/// The most that a message spells out: of names in one list, of reasons for one operator, and of operators.
const MAX_LISTED: usize = 3;
const MAX_REASONS: usize = 8;
const MAX_OPERATORS: usize = 100;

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
        #[source]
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
    /// A file that holds the model's weights is missing or unusable.
    #[error("{0}")]
    ExternalData(String),
    /// An input has a dynamic axis besides the batch, and no shape was given for it. This lists all
    /// the inputs that the chosen outputs need.
    #[error("{}", ask_for_shapes(.0))]
    NeedsShapes(Vec<DeclaredInput>),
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

/// One line for each operator and reason, with the first few nodes that it applies to.
fn list(problems: &[NodeProblem]) -> String {
    let mut sorted: Vec<&NodeProblem> = problems.iter().collect();
    sorted.sort_by_key(|problem| (&problem.operator, &problem.reason));
    let operators: Vec<_> = sorted.chunk_by(|a, b| a.operator == b.operator).collect();
    let mut text = String::from("the model has nodes that packshare cannot run:\n");
    // Writing to a string cannot fail.
    for problems in operators.iter().take(MAX_OPERATORS) {
        let operator = &problems[0].operator;
        let reasons: Vec<_> = problems.chunk_by(|a, b| a.reason == b.reason).collect();
        for alike in reasons.iter().take(MAX_REASONS) {
            let nodes = name_list(alike.iter().map(|problem| problem.node.clone()));
            let _ = writeln!(text, "  {operator}: {} (at {nodes})", alike[0].reason);
        }
        if let more @ 1.. = reasons.len().saturating_sub(MAX_REASONS) {
            let _ = writeln!(text, "  {operator}: {more} more problems");
        }
    }
    if let more @ 1.. = operators.len().saturating_sub(MAX_OPERATORS) {
        let _ = writeln!(text, "  and {more} more operators");
    }
    text + "Change these and export the model again; docs/models.md lists what is supported."
}

/// The first few names in quotes, and how many more there are.
pub fn name_list(names: impl ExactSizeIterator<Item = String>) -> String {
    let more = names.len().saturating_sub(MAX_LISTED);
    let shown = names.take(MAX_LISTED).collect::<Vec<_>>().join("', '");
    if more == 0 { format!("'{shown}'") } else { format!("'{shown}' and {more} more") }
}

fn ask_for_shapes(inputs: &[DeclaredInput]) -> String {
    let open: Vec<_> =
        inputs.iter().filter(|input| input.shape.iter().skip(1).any(Option::is_none)).collect();
    let describe = |input: &&DeclaredInput| {
        let size = |size: &Option<usize>| size.map_or("?".into(), |size| size.to_string());
        format!(
            "'{}' is {}",
            shortened(&input.name),
            input.shape.iter().map(size).collect::<Vec<_>>().join("x")
        )
    };
    format!(
        "the model leaves the size of an input open: {}; give the whole shape with --input-shape {}SHAPE, such as 1x3x224x224",
        open.iter().take(MAX_LISTED).map(describe).collect::<Vec<_>>().join(", "),
        if open.len() > 1 { "NAME=" } else { "" }
    )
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
    ($condition:expr, $($reason:tt)+) => {{
        let holds: bool = $condition;
        if !holds {
            return Err(format!($($reason)+));
        }
    }};
}
pub(crate) use require;
