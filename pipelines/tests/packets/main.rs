//! Pipelines at work on frames in plain buffers.

mod adapter;
mod bursts;
mod carriers;
mod edge;
mod frames;
mod node;
mod peers;
mod pot;
mod properties;
mod random;
mod reports;
mod routing;
mod rules;
mod sampling;
mod scalable;
mod traces;
