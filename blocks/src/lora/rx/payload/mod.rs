//! From symbols to a payload: each [`block`] gives a list, and a [`reading`] picks from the lists.

mod block;
mod reading;
mod unlisted;

pub use block::{Block, certain_data};
pub use reading::{Accepted, Reading};
