//! Cuts several channels from one stream, sharing the work that they have in common.
//!
//! It is a tree. Many channels of one shape share a polyphase FFT filter bank. Otherwise
//! neighbours share a branch that moves them to the centre and lowers the rate, and only then
//! does each get its own mixer and sharp filter. Channels that are alike, such as the spreading
//! factors of one LoRa channel, share everything.

use fearless_simd::Level;

use super::bank::Bank;
use super::plan::{BankPlan, Plan, group};
use super::{Mixer, Resampler};
use crate::{Channel, Complex32};

/// What the caller knows a channel by, its offset from the stream's centre, and its shape.
pub(crate) type Wanted = (usize, f64, Channel);

#[derive(Clone, Debug, Default)]
pub(crate) struct Channeliser {
    branches: Vec<Branch>,
    fans: Vec<Fan>,
}

/// A filter bank, and what follows each of its bins.
#[derive(Clone, Debug)]
struct Fan {
    mixer: Option<Mixer>,
    bank: Bank,
    below: Vec<Channeliser>,
}

#[derive(Clone, Debug)]
struct Branch {
    mixer: Option<Mixer>,
    resampler: Resampler,
    outputs: Vec<usize>,
    below: Channeliser,
}

impl Channeliser {
    pub(crate) fn new(rate: f64, channels: &[Wanted]) -> Self {
        let mut leaves: Vec<Plan> = Vec::new();
        for &(id, offset, channel) in channels {
            let alike = |leaf: &&mut Plan| (leaf.offset, leaf.channel) == (offset, channel);
            match leaves.iter_mut().find(alike) {
                Some(leaf) => leaf.outputs.push(id),
                None => leaves.push(Plan {
                    offset,
                    channel,
                    outputs: vec![id],
                    below: Vec::new(),
                }),
            }
        }
        Self::build(rate, leaves)
    }

    fn build(rate: f64, mut leaves: Vec<Plan>) -> Self {
        let mixer = |offset: f64| (offset != 0.0).then(|| Mixer::new(-offset / rate));
        let fan = |plan: BankPlan| {
            let (used, leaves): (Vec<_>, Vec<_>) = plan.bins.into_iter().unzip();
            let lower = rate / plan.grid.decimation as f64;
            Fan {
                mixer: mixer(plan.offset),
                bank: Bank::new(Level::new(), plan.grid, &used),
                below: leaves.into_iter().map(|l| Self::build(lower, l)).collect(),
            }
        };
        let branch = |plan: Plan| Branch {
            mixer: mixer(plan.offset),
            resampler: Resampler::new(rate, &plan.channel),
            outputs: plan.outputs,
            below: Self::build(plan.channel.rate, plan.below),
        };

        let by_offset = |a: &Plan, b: &Plan| a.offset.total_cmp(&b.offset);
        leaves.sort_by(by_offset);
        let (mut fans, mut others) = (Vec::new(), Vec::new());
        while let Some(shape) = leaves.first().map(|leaf| leaf.channel) {
            let alike = Vec::from_iter(leaves.extract_if(.., |leaf| leaf.channel == shape));
            match BankPlan::best(rate, &alike) {
                Some(plan) => fans.push(fan(plan)),
                None => others.extend(alike),
            }
        }
        others.sort_by(by_offset);
        Self {
            branches: group(rate, &others).into_iter().map(branch).collect(),
            fans,
        }
    }

    /// Hands each channel's new samples to `deliver`.
    pub(crate) fn process(
        &mut self,
        input: &[Complex32],
        deliver: &mut impl FnMut(usize, &[Complex32]),
    ) {
        for fan in &mut self.fans {
            let centred = fan.mixer.as_mut().map_or(input, |m| m.process(input));
            for (samples, below) in fan.bank.process(centred).zip(&mut fan.below) {
                below.process(samples, deliver);
            }
        }
        for branch in &mut self.branches {
            let centred = branch.mixer.as_mut().map_or(input, |m| m.process(input));
            let samples = branch.resampler.process(centred);
            branch.outputs.iter().for_each(|&to| deliver(to, samples));
            branch.below.process(samples, deliver);
        }
    }

    /// Ends the stream, and delivers the samples that were waiting for later ones.
    pub(crate) fn finish(&mut self, deliver: &mut impl FnMut(usize, &[Complex32])) {
        for fan in &mut self.fans {
            let silence = vec![Complex32::ZERO; fan.bank.look_ahead()];
            for (samples, below) in fan.bank.process(&silence).zip(&mut fan.below) {
                below.process(samples, deliver);
                below.finish(deliver);
            }
        }
        for branch in &mut self.branches {
            let samples = branch.resampler.finish();
            branch.outputs.iter().for_each(|&to| deliver(to, &samples));
            branch.below.process(&samples, deliver);
            branch.below.finish(deliver);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::tone;

    const NARROW: Channel = Channel {
        rate: 250e3,
        passband: 75e3,
        stopband: 175e3,
        occupied: 125e3,
    };

    fn comb(rate: f64, first: f64, count: usize) -> (Vec<f64>, Channeliser) {
        let offsets = Vec::from_iter((0..count).map(|k| first + 200e3 * k as f64));
        let wanted = Vec::from_iter((0..count).map(|id| (id, offsets[id], NARROW)));
        (offsets, Channeliser::new(rate, &wanted))
    }

    fn run(mut channeliser: Channeliser, input: &[Complex32], chunk: usize) -> Vec<Vec<Complex32>> {
        let mut outputs = vec![Vec::new(); 64];
        let mut deliver = |id: usize, samples: &[Complex32]| outputs[id].extend_from_slice(samples);
        for samples in input.chunks(chunk) {
            channeliser.process(samples, &mut deliver);
        }
        channeliser.finish(&mut deliver);
        outputs
    }

    /// Rates and combs for a branch, and for banks on and off their grid, with and without a mixer.
    const COMBS: [(f64, f64, usize, bool); 5] = [
        (8e6, 1e6, 2, false),
        (8e6, -3.8e6, 39, true),
        (8e6, -3.9e6, 40, true),
        (2.4e6, -0.9e6, 10, true),
        (7.68e6, -3.7e6, 38, true),
    ];

    #[test]
    fn a_tone_comes_out_of_its_own_channel_on_time_and_80_db_down_elsewhere() {
        for (rate, first, count, banked) in COMBS {
            let (offsets, channeliser) = comb(rate, first, count);
            assert_eq!(channeliser.fans.len(), usize::from(banked), "{rate}");
            for (own, above) in [(0, 20e3), (count / 2, -24e3), (count - 1, 0.0), (1, 11e3)] {
                // It starts after 1 ms and lasts for 2.
                let mut input = vec![Complex32::ZERO; (rate / 1e3) as usize];
                input.extend(tone((offsets[own] + above) / rate, 2 * input.len()));
                let outputs = run(channeliser.clone(), &input, 4096);
                let (heard, step) = (&outputs[own], tone(above / NARROW.rate, 2)[1]);
                assert!(heard.len().abs_diff(750) <= 1, "{rate}: {}", heard.len());
                assert!(heard[249].norm() < 0.2 && heard[251].norm() > 0.8, "{rate}");
                assert!((300..700).all(|n| (heard[n] * step - heard[n + 1]).norm() < 1e-3));
                assert!((heard[500].norm() - 1.0).abs() < 1e-3);
                for other in (0..count).filter(|&other| other != own) {
                    let leak = outputs[other][300..700].iter().map(|x| x.norm());
                    let leak = leak.fold(0.0, f32::max);
                    assert!(leak < 1e-4, "{rate}: {leak} from {own} to {other}");
                }
            }
        }
    }

    #[test]
    fn chunks_do_not_change_a_bit() {
        let input = tone(0.1301, 3000);
        for (rate, first, count, _) in COMBS {
            let cut = |chunk| run(comb(rate, first, count).1, &input, chunk);
            assert!(cut(1) == cut(3000) && cut(333) == cut(3000), "{rate}");
        }
    }
}
