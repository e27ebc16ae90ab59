//! A node on Linux.
