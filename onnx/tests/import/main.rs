//! Importing ONNX models, against onnxruntime's results.

mod cases;
mod files;
mod growth;
mod operators;
mod ports;
