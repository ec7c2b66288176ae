//! Packed Shamir sharing and the inference protocols of packshare.
