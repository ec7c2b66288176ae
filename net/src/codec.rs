//! The encoding of control messages. Nothing else knows that it is bincode.

use bincode::config::{Config, standard};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// The longest encoding that is written or read.
pub const MAX_BYTES: usize = 256 << 20;

/// A value has no encoding within [`MAX_BYTES`], or bytes are not the encoding of one value.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("the data is malformed, or longer than {MAX_BYTES} bytes")]
pub struct CodecError;

/// Encodes `value`.
pub fn encode<T: Serialize + ?Sized>(value: &T) -> Result<Vec<u8>, CodecError> {
    let bytes = bincode::serde::encode_to_vec(value, standard()).map_err(|_| CodecError)?;
    if bytes.len() <= MAX_BYTES { Ok(bytes) } else { Err(CodecError) }
}

/// Decodes the one value in `bytes`, allocating no more than a small multiple of their length.
pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, CodecError> {
    // bincode allocates a string's claimed length if its limit allows that, and the limit is a
    // constant. It counts a one-byte integer as up to eight bytes.
    const SMALL: usize = 64 << 10;
    const MEDIUM: usize = 4 << 20;
    match bytes.len() {
        0..=SMALL => decode_with(bytes, standard().with_limit::<{ 8 * SMALL }>()),
        length if length <= MEDIUM => decode_with(bytes, standard().with_limit::<{ 8 * MEDIUM }>()),
        length if length <= MAX_BYTES => {
            decode_with(bytes, standard().with_limit::<{ 8 * MAX_BYTES }>())
        }
        _ => Err(CodecError),
    }
}

fn decode_with<T: DeserializeOwned>(bytes: &[u8], config: impl Config) -> Result<T, CodecError> {
    match bincode::serde::decode_from_slice(bytes, config) {
        Ok((value, used)) if used == bytes.len() => Ok(value),
        _ => Err(CodecError),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn small_integers_decode_at_the_edge_of_a_limit() {
        for length in 65_530..65_540 {
            let value = vec![1u64; length];
            assert_eq!(decode(&encode(&value).unwrap()), Ok(value));
        }
    }

    #[test]
    fn bogus_lengths_and_trailing_bytes_are_refused() {
        let huge = encode(&(u64::MAX / 2)).unwrap();
        assert_eq!(decode::<String>(&huge), Err(CodecError));
        assert_eq!(decode::<Vec<u64>>(&huge), Err(CodecError));
        assert_eq!(decode::<u8>(&[1, 2]), Err(CodecError));
    }
}
