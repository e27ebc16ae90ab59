//! The tiot gateway.

pub mod durable;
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

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Locks a mutex even if a thread has panicked with it, so that one failure does not spread.
#[doc(hidden)]
pub fn lock<T: ?Sized>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
