//! The tiot gateway.

pub mod engine;
pub mod history;
pub mod http;
pub mod keys;
pub mod ledger;
pub mod live;
pub mod mirror;
pub mod mqtt;
pub mod provenance;
pub mod quantity;
pub mod site;
