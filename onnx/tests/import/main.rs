//! Importing ONNX models, against onnxruntime's results.

mod cases;
mod disclosure;
mod files;
mod growth;
mod operators;
mod ports;
