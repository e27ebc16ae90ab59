//! Vectors of complex numbers, with their real and imaginary parts apart.

use std::f32::consts::PI;

use fearless_simd::{f32x8, f32x16, prelude::*};

use crate::Complex32;

/// What does not depend on the width.
macro_rules! lanes {
    ($(#[$doc:meta])* $name:ident, $vector:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy)]
        pub(crate) struct $name<S: Simd> {
            pub re: $vector<S>,
            pub im: $vector<S>,
        }

        impl<S: Simd> $name<S> {
            #[inline(always)]
            pub fn splat(simd: S, value: Complex32) -> Self {
                Self {
                    re: $vector::splat(simd, value.re),
                    im: $vector::splat(simd, value.im),
                }
            }

            #[inline(always)]
            pub fn times(self, other: Self) -> Self {
                Self {
                    re: self.re.mul_sub(other.re, self.im * other.im),
                    im: self.re.mul_add(other.im, self.im * other.re),
                }
            }

            #[inline(always)]
            pub fn power(self) -> $vector<S> {
                self.re.mul_add(self.re, self.im * self.im)
            }
        }
    };
}

lanes! {
    /// Eight complex numbers.
    Lanes, f32x8
}

lanes! {
    /// Sixteen complex numbers.
    WideLanes, f32x16
}

impl<S: Simd> Lanes<S> {
    /// The eight numbers from `at` on.
    #[inline(always)]
    pub fn load(simd: S, re: &[f32], im: &[f32], at: usize) -> Self {
        Self {
            re: f32x8::from_slice(simd, &re[at..at + 8]),
            im: f32x8::from_slice(simd, &im[at..at + 8]),
        }
    }

    /// Writes the numbers from `at` on.
    #[inline(always)]
    pub fn store(self, re: &mut [f32], im: &mut [f32], at: usize) {
        self.re.store_slice(&mut re[at..at + 8]);
        self.im.store_slice(&mut im[at..at + 8]);
    }

    /// The points on the unit circle at `turns`, to within 1e-4.
    #[inline(always)]
    pub fn cis(turns: f32x8<S>) -> Self {
        // Taylor series converge quickly for half the angle, which is then doubled.
        let x = (turns - turns.round_ties_even()) * PI;
        let xx = x * x;
        let sin = xx
            .mul_add(1.0 / 362_880.0, -1.0 / 5040.0)
            .mul_add(xx, 1.0 / 120.0);
        let sin = sin.mul_add(xx, -1.0 / 6.0).mul_add(xx, 1.0) * x;
        let cos = xx
            .mul_add(1.0 / 40_320.0, -1.0 / 720.0)
            .mul_add(xx, 1.0 / 24.0);
        let cos = cos.mul_add(xx, -0.5).mul_add(xx, 1.0);
        Self {
            re: cos.mul_sub(cos, sin * sin),
            im: (sin + sin) * cos,
        }
    }

    #[inline(always)]
    pub fn plus(self, other: Self) -> Self {
        Self {
            re: self.re + other.re,
            im: self.im + other.im,
        }
    }

    /// The product with the conjugate of `other`.
    #[inline(always)]
    pub fn against(self, other: Self) -> Self {
        Self {
            re: self.re.mul_add(other.re, self.im * other.im),
            im: self.im.mul_sub(other.re, self.re * other.im),
        }
    }

    #[inline(always)]
    pub fn scaled(self, factor: f32x8<S>) -> Self {
        Self {
            re: self.re * factor,
            im: self.im * factor,
        }
    }

    /// Adds `value` times `weight`.
    #[inline(always)]
    pub fn accumulate(&mut self, value: Self, weight: f32x8<S>) {
        self.re = value.re.mul_add(weight, self.re);
        self.im = value.im.mul_add(weight, self.im);
    }

    #[inline(always)]
    pub fn sum(self) -> Complex32 {
        Complex32::new(self.re.reduce_sum(), self.im.reduce_sum())
    }
}

impl<S: Simd> WideLanes<S> {
    #[inline(always)]
    pub fn load(simd: S, re: &[f32; 16], im: &[f32; 16]) -> Self {
        Self {
            re: f32x16::load_array_ref(simd, re),
            im: f32x16::load_array_ref(simd, im),
        }
    }

    /// Takes the parts of `values` apart.
    #[inline(always)]
    pub fn gather(simd: S, values: &[Complex32; 16]) -> Self {
        let (low, high) = bytemuck::cast_slice(values).split_at(16);
        let (re, im) = f32x16::from_slice(simd, low).deinterleave(f32x16::from_slice(simd, high));
        Self { re, im }
    }

    /// The inverse of [`Self::gather`].
    #[inline(always)]
    pub fn scatter(self, out: &mut [Complex32; 16]) {
        let (low, high) = bytemuck::cast_slice_mut(out).split_at_mut(16);
        let halves = self.re.interleave(self.im);
        halves.0.store_slice(low);
        halves.1.store_slice(high);
    }
}
