//! Importing ONNX models, against onnxruntime's results.

mod cases;
mod files;
mod operators;
mod ports;
