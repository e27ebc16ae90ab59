//! From a spectrogram to its bursts.

use std::ops::Range;

use super::extent::{Edge, extent};
use super::spectrogram::{Spectrogram, noise_quantile};

/// The search of one spectrogram ends at this many bursts.
pub const MAX_BURSTS: usize = 4096;

/// Rows and bins. They suit slow chirps, fast ones, narrow packets, and wide ones.
const TILES: [(usize, usize); 6] = [(2048, 8), (256, 8), (32, 8), (4, 8), (4, 128), (1, 64)];
/// Noise reaches this once in a thousand million tiles.
const DEVIATIONS: f32 = 6.0;
/// A receiver's noise wanders by this share.
const WANDER: f32 = 0.05;
/// A steady signal lifts the floor to this.
const STEADY: f32 = 1.2;
const MAX_STEADY: usize = 8;
/// FSK's spectrum dips by over 10 dB between its lines.
const IN_FREQUENCY: Edge = Edge {
    share: 0.01,
    gap: 0.1,
};
const IN_TIME: Edge = Edge {
    share: 0.1,
    gap: 0.02,
};

/// Power that stands out of the noise for a while.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Burst {
    /// When it lasts, to within a row or two.
    pub samples: Range<usize>,
    /// How far its middle lies above the centre, in hertz.
    pub offset: f64,
    /// The width that holds nine tenths of its power.
    pub bandwidth: f64,
    /// Its power, where samples of magnitude 1 have 0 dB.
    pub level_dbfs: f32,
    /// Its signal-to-noise ratio within its bandwidth.
    pub snr_db: f32,
    /// Whether it lasts all through the spectrogram, or nearly.
    pub steady: bool,
}

#[derive(Clone, PartialEq)]
struct Area {
    rows: Range<usize>,
    bins: Range<usize>,
}

struct Search {
    /// As a multiple of the floor.
    power: Spectrogram,
    floor: Vec<f32>,
    /// The relative error of one bin's floor.
    error: f32,
}

impl Spectrogram {
    /// Its bursts: the steady ones, and then roughly the longer and stronger first.
    pub fn bursts(self) -> Vec<Burst> {
        if self.rows() < 4 {
            return Vec::new();
        }
        let (floor, error) = self.floor();
        let mut search = Search {
            power: self,
            floor,
            error,
        };
        let mut bursts = search.steady();
        for row in search.power.cells.chunks_exact_mut(search.floor.len()) {
            (row.iter_mut().zip(&search.floor)).for_each(|(cell, floor)| *cell /= floor);
        }
        for (rows, bins) in TILES {
            for tile in search.tiles(rows, bins) {
                // A tile can hold many bursts, and each turn erases one.
                while search.stands_out(&tile) && bursts.len() < MAX_BURSTS {
                    bursts.extend(search.take(&tile));
                }
            }
        }
        bursts
    }
}

impl Search {
    /// What lifts the floor above its median. The cells are not yet divided by it.
    fn steady(&self) -> Vec<Burst> {
        let (rows, bins) = (0..self.power.rows(), self.power.bins);
        let mut sorted = self.floor.clone();
        let flat = *sorted.select_nth_unstable_by(bins / 2, f32::total_cmp).1;
        let is_lifted = |band: &Range<usize>| {
            let lift = self.floor[band.clone()].iter().sum::<f32>() / band.len() as f32 / flat;
            lift > STEADY + DEVIATIONS * self.error / (band.len() as f32).sqrt()
        };
        let mut spectrum = self.power.mean(rows.clone());
        spectrum.iter_mut().for_each(|power| *power /= flat);
        let deviation = (rows.len() as f32).sqrt().recip().max(WANDER);
        let (floor, mut bursts) = (vec![flat; bins], Vec::new());
        // Strong bursts that are not steady take their turns too.
        for _ in 0..8 * MAX_STEADY {
            let bins = extent(&spectrum, 0..bins, deviation, &IN_FREQUENCY);
            let rows = rows.clone();
            let area = Area { rows, bins };
            if is_lifted(&area.bins) && bursts.len() < MAX_STEADY {
                bursts.extend(self.measure(&area, &spectrum, &floor, true));
            }
            let skirts = skirts(&area.bins, &spectrum);
            erase(&mut spectrum, &area.bins, &skirts);
        }
        bursts
    }

    /// The tiles of this size that stand out, the strongest first.
    fn tiles(&self, rows: usize, bins: usize) -> Vec<Area> {
        let cuts = |all: usize, most: usize| {
            let count = all.div_ceil(most);
            (0..count).map(move |index| index * all / count..(index + 1) * all / count)
        };
        let mut tiles = Vec::new();
        for rows in cuts(self.power.rows(), rows) {
            let spectrum = self.power.mean(rows.clone());
            for bins in cuts(self.power.bins, bins) {
                let mean = spectrum[bins.clone()].iter().sum::<f32>() / bins.len() as f32;
                let rows = rows.clone();
                let tile = Area { rows, bins };
                if mean > self.threshold(&tile) {
                    tiles.push((mean, tile));
                }
            }
        }
        tiles.sort_by(|a, b| b.0.total_cmp(&a.0));
        tiles.into_iter().map(|(_, tile)| tile).collect()
    }

    fn threshold(&self, area: &Area) -> f32 {
        let (rows, bins) = (area.rows.len() as f32, area.bins.len() as f32);
        // The floor was smoothed, so its error is shared by some bins.
        let margin = WANDER + 4.0 * self.error * (2.0 / bins.max(8.0)).sqrt();
        noise_quantile(rows * bins, DEVIATIONS) * (1.0 + margin)
    }

    fn stands_out(&self, area: &Area) -> bool {
        let sum: f32 = area
            .rows
            .clone()
            .map(|row| self.in_band(row, &area.bins))
            .sum();
        sum / area.rows.len() as f32 > self.threshold(area)
    }

    fn in_band(&self, row: usize, bins: &Range<usize>) -> f32 {
        self.power.row(row)[bins.clone()].iter().sum::<f32>() / bins.len() as f32
    }

    /// Erases a burst that shows in `tile`, or the tile if none can be made out.
    fn take(&mut self, tile: &Area) -> Option<Burst> {
        let grown = Some(self.grow(tile)).filter(|area| self.stands_out(area));
        let area = grown.as_ref().unwrap_or(tile);
        let spectrum = self.power.mean(area.rows.clone());
        let burst = self.measure(area, &spectrum, &self.floor, false);
        let skirts = skirts(&area.bins, &spectrum);
        let rows = area.rows.start.saturating_sub(1)..area.rows.end + 1;
        let all = self.power.cells.chunks_exact_mut(self.power.bins);
        for row in all.skip(rows.start).take(rows.len()) {
            erase(row, &area.bins, &skirts);
        }
        burst.filter(|_| grown.is_some())
    }

    fn grow(&self, tile: &Area) -> Area {
        let deviation = |count: usize| (count as f32).sqrt().recip().max(WANDER / 2.0);
        let mut area = tile.clone();
        for _ in 0..4 {
            let before = area.clone();
            let spectrum = self.power.mean(area.rows.clone());
            area.bins = extent(
                &spectrum,
                area.bins,
                deviation(area.rows.len()),
                &IN_FREQUENCY,
            );
            let rows = 0..self.power.rows();
            let course: Vec<f32> = rows.map(|row| self.in_band(row, &area.bins)).collect();
            area.rows = extent(&course, area.rows, deviation(area.bins.len()), &IN_TIME);
            if area == before {
                break;
            }
        }
        area
    }

    /// `spectrum` is that of the area's rows, as a multiple of `floor`.
    fn measure(&self, area: &Area, spectrum: &[f32], floor: &[f32], steady: bool) -> Option<Burst> {
        let excess = |bin: usize| f64::from((spectrum[bin] - 1.0) * floor[bin]);
        let total = Some(area.bins.clone().map(excess).sum()).filter(|&total: &f64| total > 0.0)?;
        // Where this share of the power lies below, in bins.
        let point = |share: f64| {
            let mut left = share * total;
            for bin in area.bins.clone() {
                if excess(bin) >= left {
                    return bin as f64 - 0.5 + left / excess(bin);
                }
                left -= excess(bin);
            }
            area.bins.end as f64
        };
        let (low, high, bins) = (point(0.05), point(0.95), self.power.bins);
        let noise = floor[area.bins.clone()].iter().sum::<f32>() / area.bins.len() as f32;
        let hertz = self.power.rate / bins as f64;
        let level = 10.0 * total.log10() as f32;
        Some(Burst {
            samples: area.rows.start * bins..area.rows.end * bins,
            // Unlike a centroid, this does not lean to the tone that FSK's data favours.
            offset: (low + high - bins as f64) / 2.0 * hertz,
            bandwidth: (high - low) * hertz,
            level_dbfs: level + self.power.unit_db,
            snr_db: level - 10.0 * (noise * (high - low) as f32).log10(),
            steady,
        })
    }
}

/// How much of each bin may be due to the signal in `band`. That is at most 15 dB less than within
/// it at a distance of its width, and then 9 dB less an octave. It never rises with the distance,
/// and so ends where the spectrum has once come down to the noise.
fn skirts(band: &Range<usize>, spectrum: &[f32]) -> Vec<f32> {
    let excess = |bins: &[usize]| {
        bins.iter().map(|&bin| spectrum[bin] - 1.0).sum::<f32>() / bins.len() as f32
    };
    let (width, level) = (band.len(), excess(&Vec::from_iter(band.clone())));
    let mut skirts = vec![0.0; spectrum.len()];
    for side in [
        Vec::from_iter((0..band.start).rev()),
        Vec::from_iter(band.end..spectrum.len()),
    ] {
        let (mut lowest, mut distance) = (level, width as f32 / 2.0);
        for bins in side.chunks(width.div_ceil(2)) {
            lowest = lowest.min(excess(bins));
            for &bin in bins {
                distance += 1.0;
                // Single cells scatter far above their mean.
                skirts[bin] = (0.03 * level * (width as f32 / distance).powi(3)).min(8.0 * lowest);
            }
        }
    }
    skirts
}

fn erase(row: &mut [f32], band: &Range<usize>, skirts: &[f32]) {
    for (cell, skirt) in row.iter_mut().zip(skirts) {
        *cell = (*cell - skirt.max(0.0)).max(cell.min(1.0));
    }
    row[band.clone()].fill(1.0);
}
