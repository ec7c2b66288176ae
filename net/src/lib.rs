//! The party mesh of packshare: in memory, TCP and TLS.
