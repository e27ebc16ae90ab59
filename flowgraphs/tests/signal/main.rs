//! `tiot decode` and `tiot encode`, run as a user would.

mod captures;
mod containers;
mod encode;
mod files;
mod messages;
mod scan;
mod sigmf;
mod spec;
mod support;
