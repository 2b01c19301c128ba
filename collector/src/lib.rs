//! Decodes and collects In-situ OAM data.
