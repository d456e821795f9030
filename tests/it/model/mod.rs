//! Random policies and checks, and a plain evaluator to hold the index to.

pub mod generate;
pub mod reference;
