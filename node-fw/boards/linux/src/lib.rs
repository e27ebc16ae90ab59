//! The radio and pins of a tiot node on Linux.
