//! IQ samples over ZeroMQ.
