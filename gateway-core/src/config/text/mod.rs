//! TOML as people save and type it, with errors that give the line and the cause.

pub mod encoding;
pub mod error;
pub mod items;
pub mod syntax;
pub mod values;
