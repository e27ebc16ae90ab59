//! The transparency log's formats: the tree, checkpoints, tiles and what is proved with them.

pub mod checkpoint;
pub mod cosignature;
pub mod fork;
pub mod tiles;
pub mod tree;
pub mod update;
