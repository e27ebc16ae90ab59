//! The loops that touch every sample, in SIMD.

mod despread;
mod search;
#[cfg(test)]
mod tests;

use fearless_simd::{f32x8, prelude::*};

pub(crate) use despread::*;
pub(crate) use search::*;

/// Values in a vector.
pub(crate) const LANES: usize = 8;

/// Complex values, with their real and imaginary parts apart.
#[derive(Clone, Debug, Default)]
pub(crate) struct Chips {
    pub re: Vec<f32>,
    pub im: Vec<f32>,
}

impl Chips {
    pub fn zeros(length: usize) -> Self {
        Self {
            re: vec![0.0; length],
            im: vec![0.0; length],
        }
    }
}

#[inline(always)]
fn load<S: Simd>(simd: S, from: &[f32], at: usize) -> f32x8<S> {
    f32x8::from_slice(simd, &from[at..at + LANES])
}
