//! Finds a receiver's DC offset without mistaking a signal for it.
//!
//! A mean will not do: an FSK preamble has most of its power in a line at the carrier. But the
//! samples of such a signal lie on a ring around the offset, as noise lies in a cloud around
//! it. Each of a sparse series of short probes gives the centre of the circle that fits it best.
//! The offset is the median of those, if they agree on one.

use num_complex::Complex64;

use crate::Complex32;

/// How many probes are remembered.
const HISTORY: usize = 127;
/// A sample this many times further out than the average would throw the fit.
const OUTLIER: f32 = 8.0;

/// The recent probes' centres.
#[derive(Clone, Debug, Default)]
pub(super) struct DcEstimator {
    centres: Vec<Complex32>,
    probes: usize,
}

impl DcEstimator {
    /// How many probes it has seen.
    pub(super) fn probes(&self) -> usize {
        self.probes
    }

    /// Takes in a probe, from which it removes any impulses.
    pub(super) fn add(&mut self, probe: &mut Vec<Complex32>) {
        let mean = probe.iter().sum::<Complex32>() / probe.len() as f32;
        let spread: f32 = probe.iter().map(|x| (x - mean).l1_norm()).sum();
        let limit = OUTLIER * spread / probe.len() as f32;
        probe.retain(|x| (x - mean).l1_norm() <= limit);
        let centre = centre(probe);
        match self.centres.get_mut(self.probes % HISTORY) {
            Some(oldest) => *oldest = centre,
            None => self.centres.push(centre),
        }
        self.probes += 1;
    }

    /// The offset, or zero if it is lost in the scatter of the probes.
    pub(super) fn offset(&self) -> Complex32 {
        if self.centres.is_empty() {
            return Complex32::ZERO;
        }
        let offset = Complex32::new(self.median(|c| c.re), self.median(|c| c.im));
        // The median's squared error is about 2.3 times the scatter over the count.
        let scatter = self.median(|c| (c - offset).norm_sqr());
        if offset.norm_sqr() * self.centres.len() as f32 > 16.0 * scatter {
            offset
        } else {
            Complex32::ZERO
        }
    }

    fn median(&self, of: impl Fn(&Complex32) -> f32) -> f32 {
        let mut values = [0.0; HISTORY];
        for (value, centre) in values.iter_mut().zip(&self.centres) {
            *value = of(centre);
        }
        let count = self.centres.len();
        *values[..count]
            .select_nth_unstable_by(count / 2, f32::total_cmp)
            .1
    }
}

/// Kåsa's least-squares circle fit.
fn centre(probe: &[Complex32]) -> Complex32 {
    let wide = |x: &Complex32| Complex64::new(x.re.into(), x.im.into());
    let mean = probe.iter().map(wide).sum::<Complex64>() / probe.len() as f64;
    let (mut ii, mut qq, mut iq, mut skew) = (0.0, 0.0, 0.0, Complex64::ZERO);
    for z in probe.iter().map(|x| wide(x) - mean) {
        ii += z.re * z.re;
        qq += z.im * z.im;
        iq += z.re * z.im;
        skew += z * z.norm_sqr();
    }
    // Points on a line fit no circle. This pulls the answer for them to their mean.
    let ridge = 0.002 * (ii + qq);
    let (ii, qq) = (ii + ridge, qq + ridge);
    let shift = Complex64::new(qq * skew.re - iq * skew.im, ii * skew.im - iq * skew.re)
        / (2.0 * (ii * qq - iq * iq));
    let centre = if shift.is_finite() {
        mean + shift
    } else {
        mean
    };
    Complex32::new(centre.re as f32, centre.im as f32)
}
