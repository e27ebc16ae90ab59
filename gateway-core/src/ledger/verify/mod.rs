//! Checks a ledger, a store's indexes or a proof, and copies a ledger that has passed.

mod audit;
pub mod proof;
pub mod transfer;
pub mod walk;
