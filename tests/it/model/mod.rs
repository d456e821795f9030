//! Random policies and checks, and a plain evaluator to hold the index to.

pub mod filter_tree;
pub mod generate;
pub mod reference;
pub mod rows;
pub mod tiny;
