//! What a view answers: events by name and cause, and its parts in the log's formats.

mod evidence;
pub mod lookup;
mod terms;
