//! Private neural-network inference across many servers.
