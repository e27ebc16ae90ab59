//! Checks a ledger, a store's indexes or a proof, copies a ledger that has passed, and mends a store.

mod audit;
pub mod proof;
pub mod repair;
mod salvage;
pub mod transfer;
pub mod walk;
