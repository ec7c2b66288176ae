//! From a file to protobuf messages, refusing other formats and oversized files on the way.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::Path;

use prost::Message;
use prost::bytes::{Buf, Bytes};

use super::error::{OnnxError, shortened};
use super::limits::{MAX_FILE_BYTES, MAX_NESTING, MAX_NODES, MAX_RECORDS};
use super::proto::ModelProto;

/// Enough of a file to tell its format.
const HEAD_BYTES: usize = 256;
/// Every exporter starts with the field that holds the format's version.
const ONNX_FIRST_BYTE: u8 = 0x08;

/// The whole file, once its start and size have been checked.
pub fn load(path: &Path) -> Result<Bytes, OnnxError> {
    let unreadable =
        |cause| OnnxError::Unreadable { path: shortened(&path.to_string_lossy()), cause };
    let metadata = fs::metadata(path).map_err(unreadable)?;
    if metadata.is_dir() {
        return Err(other_format(
            "a folder",
            "name the .onnx file in it, or export one, and check that the model and the input \
             are not swapped",
        ));
    }
    if !metadata.is_file() {
        return Err(unreadable(io::Error::other("not a regular file")));
    }
    let file = File::open(path).map_err(unreadable)?;
    let mut bytes = Vec::new();
    (&file).take(HEAD_BYTES as u64).read_to_end(&mut bytes).map_err(unreadable)?;
    check_start(&bytes, metadata.len())?;
    bytes.reserve_exact(metadata.len() as usize);
    file.take(MAX_FILE_BYTES).read_to_end(&mut bytes).map_err(unreadable)?;
    Ok(bytes.into())
}

/// Refuses a file of `len` bytes that is too large, or that starts like another format.
pub fn check_start(start: &[u8], len: u64) -> Result<(), OnnxError> {
    if let Some(error) = recognise(&start[..start.len().min(HEAD_BYTES)]) {
        return Err(error);
    }
    if len > MAX_FILE_BYTES {
        return Err(OnnxError::TooLarge(format!(
            "its file has {len} bytes, and the limit is 2 GiB"
        )));
    }
    Ok(())
}

fn recognise(head: &[u8]) -> Option<OnnxError> {
    const SWAPPED: &str = "are the model and the input swapped?";
    const FROM_TORCH: &str = "load it into its network and save that with torch.onnx.export";
    const FROM_KERAS: &str = "load it and call model.export(\"model.onnx\", format=\"onnx\")";
    let holds = |text: &[u8]| head.windows(text.len()).any(|window| window == text);
    let is_text = head.iter().all(|byte| !byte.is_ascii_control() || byte.is_ascii_whitespace());
    let (format, remedy) = match head {
        [] => ("an empty file", "export or copy it again"),
        [_, _, _, _, _, 0, 0, 0, b'{', b'"', ..] => ("a safetensors checkpoint", FROM_TORCH),
        [ONNX_FIRST_BYTE, ..] => return None,
        [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => ("a NumPy array", SWAPPED),
        [0x89, b'P', b'N', b'G', ..] | [0xff, 0xd8, 0xff, ..] => ("an image", SWAPPED),
        [0x89, b'H', b'D', b'F', ..] => ("a Keras HDF5 file", FROM_KERAS),
        [b'P', b'K', 3, 4, ..] if holds(b"metadata.json") => ("a Keras archive", FROM_KERAS),
        [b'P', b'K', 3, 4, ..] if holds(b".npy") => ("a NumPy archive", SWAPPED),
        [b'P', b'K', 3, 4, ..] => ("a PyTorch checkpoint or another zip archive", FROM_TORCH),
        [0x80, 2..=5, ..] => (
            "a pickle, such as a PyTorch checkpoint or a scikit-learn model",
            "load it and export it with torch.onnx.export or skl2onnx.to_onnx",
        ),
        [_, _, _, _, b'T', b'F', b'L', b'3', ..] => {
            ("a TensorFlow Lite model", "convert it with python -m tf2onnx.convert --tflite")
        }
        _ if head.starts_with(b"version https://git-lfs") => {
            ("a Git LFS pointer", "fetch the file itself with git lfs pull")
        }
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] => ("a text file", SWAPPED),
        _ if is_text => ("a text file", SWAPPED),
        _ => return None,
    };
    Some(other_format(format, remedy))
}

fn other_format(format: &str, remedy: &str) -> OnnxError {
    OnnxError::NotOnnx(format!("the model is {format}, not an ONNX file: {remedy}"))
}

pub fn damaged() -> OnnxError {
    OnnxError::NotOnnx(
        "the model is not an ONNX file, or is truncated or damaged: export or copy it again".into(),
    )
}

pub fn decode(bytes: Bytes) -> Result<ModelProto, OnnxError> {
    Census::default().count(&bytes, Record::Model, 0)?;
    ModelProto::decode(bytes).map_err(|_| damaged())
}

/// The messages that contain others which the importer decodes.
#[derive(Clone, Copy, PartialEq)]
enum Record {
    Model,
    Graph,
    Node,
    Attribute,
    Tensor,
    ValueInfo,
    Type,
    TensorType,
    Shape,
}

impl Record {
    fn field(self, tag: usize) -> Option<Self> {
        Some(match (self, tag) {
            (Self::Model, 7) | (Self::Attribute, 6) => Self::Graph,
            (Self::Graph, 1) => Self::Node,
            (Self::Graph | Self::Attribute, 5) => Self::Tensor,
            (Self::Graph, 11 | 12) => Self::ValueInfo,
            (Self::Node, 5) => Self::Attribute,
            (Self::ValueInfo, 2) => Self::Type,
            (Self::Type, 1) => Self::TensorType,
            (Self::TensorType, 2) => Self::Shape,
            _ => return None,
        })
    }
}

/// Counts records without decoding them, since two bytes of a file can decode to hundreds.
#[derive(Default)]
struct Census {
    nodes: usize,
    records: usize,
}

impl Census {
    fn count(&mut self, mut bytes: &[u8], record: Record, depth: usize) -> Result<(), OnnxError> {
        self.nodes += usize::from(record == Record::Node);
        check(self.nodes, MAX_NODES, "nodes")?;
        check(depth, MAX_NESTING, "levels of nesting")?;
        let varint =
            |bytes: &mut &[u8]| prost::decode_length_delimiter(bytes).map_err(|_| damaged());
        while bytes.has_remaining() {
            let key = varint(&mut bytes)?;
            let (len, is_record) = match key & 7 {
                0 => (varint(&mut bytes).map(|_| 0)?, false),
                1 => (8, false),
                2 => (varint(&mut bytes)?, true),
                5 => (4, false),
                _ => return Err(damaged()),
            };
            let contents = bytes.split_off(..len).ok_or_else(damaged)?;
            self.records += usize::from(is_record);
            check(self.records, MAX_RECORDS, "names, attributes and tensors")?;
            if is_record && let Some(inner) = record.field(key >> 3) {
                self.count(contents, inner, depth + 1)?;
            }
        }
        Ok(())
    }
}

fn check(count: usize, limit: usize, what: &str) -> Result<(), OnnxError> {
    if count > limit {
        return Err(OnnxError::TooLarge(format!("it is past the limit of {limit} {what}")));
    }
    Ok(())
}
