//! Pipelines at work on frames in plain buffers.

mod edge;
mod frames;
mod node;
mod peers;
mod properties;
mod rules;
mod traces;
