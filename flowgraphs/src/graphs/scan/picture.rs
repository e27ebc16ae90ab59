//! A spectrogram of a whole stream, as PNG: frequency to the right, and time downward.

use std::io::{self, Write};
use std::ops::Range;

use tiot_blocks::survey::Spectrogram;

use crate::io::spec::short;

const COLUMNS: usize = 1024;
/// Beyond this, each two rows become one.
const MAX_ROWS: usize = 1024;
/// Room for the axes.
const LEFT: usize = 80;
const TOP: usize = 24;
/// The scale runs from the median up to the strongest cell, and over at least this.
const LEAST_RANGE_DB: f32 = 20.0;
const MOST_RANGE_DB: f32 = 90.0;
const SCALE: [[f32; 3]; 5] = [
    [0., 0., 16.],
    [70., 20., 110.],
    [190., 55., 85.],
    [250., 150., 20.],
    [255., 255., 200.],
];
const WHITE: [u8; 3] = [255; 3];
const GREEN: [u8; 3] = [0, 230, 120];
/// Three by five dots for each character. An octal digit is a row.
const GLYPHS: [(char, u16); 15] = [
    ('0', 0o75557),
    ('1', 0o26227),
    ('2', 0o71747),
    ('3', 0o71717),
    ('4', 0o55711),
    ('5', 0o74717),
    ('6', 0o74757),
    ('7', 0o71111),
    ('8', 0o75757),
    ('9', 0o75717),
    ('.', 0o00002),
    ('-', 0o00700),
    ('k', 0o45655),
    ('M', 0o57755),
    ('s', 0o03636),
];

/// Grows with a stream, in bounded memory. Each dot holds the peak of its time.
#[derive(Default)]
pub struct Picture {
    rows: Vec<Vec<f32>>,
    /// The position of the first row, and the samples in each.
    origin: u64,
    span: u64,
}

/// A frame or a burst, to be outlined.
pub struct Outline {
    /// When it lasts.
    pub samples: Range<u64>,
    /// Its edges, in hertz from the centre.
    pub band: Range<f64>,
    /// Whether it was decoded.
    pub decoded: bool,
}

struct Canvas(Vec<[u8; 3]>);

impl Picture {
    /// Adds the first `count` samples of a spectrogram that begins at position `first`.
    pub(super) fn add(&mut self, spectrogram: &Spectrogram, first: u64, count: usize) {
        if self.span == 0 {
            (self.origin, self.span) = (first, spectrogram.bins() as u64);
        }
        let (first, end) = (first - self.origin, first - self.origin + count as u64);
        while end.div_ceil(self.span) > MAX_ROWS as u64 {
            let merge = |pair: &[Vec<f32>]| peaks(&pair[0], &pair[pair.len() - 1]);
            self.rows = self.rows.chunks(2).map(merge).collect();
            self.span *= 2;
        }
        self.rows
            .resize(end.div_ceil(self.span) as usize, vec![0.0; COLUMNS]);
        for index in first / self.span..self.rows.len() as u64 {
            let within = |index: u64| ((index * self.span).clamp(first, end) - first) as usize;
            let new = spectrogram.peaks(within(index)..within(index + 1), COLUMNS);
            self.rows[index as usize] = peaks(&self.rows[index as usize], &new);
        }
    }

    /// Draws it for a stream of this `rate` around `center`.
    pub fn write(
        &self,
        out: impl Write,
        rate: f64,
        center: f64,
        outlines: impl Iterator<Item = Outline>,
    ) -> io::Result<()> {
        let tall = MAX_ROWS / self.rows.len().max(1);
        let height = self.rows.len() * tall;
        let mut canvas = Canvas(vec![[0; 3]; (LEFT + COLUMNS) * (TOP + height)]);
        let colour = self.colours();
        for (index, row) in self.rows.iter().enumerate() {
            for (x, &power) in (LEFT..).zip(row) {
                canvas.fill(
                    x..x + 1,
                    TOP + index * tall..TOP + (index + 1) * tall,
                    colour(power),
                );
            }
        }
        let x = |offset: f64| {
            LEFT + (((offset / rate + 0.5) * COLUMNS as f64) as usize).min(COLUMNS - 1)
        };
        let y =
            |elapsed: f64| TOP + ((elapsed / self.span as f64 * tall as f64) as usize).min(height);
        for Outline {
            samples,
            band,
            decoded,
        } in outlines
        {
            let [top, bottom] =
                [samples.start, samples.end].map(|at| y(at.saturating_sub(self.origin) as f64));
            let colour = if decoded { GREEN } else { WHITE };
            canvas.outline(
                x(band.start) - 2..x(band.end) + 3,
                top - 2..bottom + 3,
                colour,
            );
        }
        for frequency in ticks(center - rate * 0.47..center + rate * 0.47) {
            let (x, label) = (x(frequency - center), short(frequency));
            canvas.fill(x..x + 1, TOP - 6..TOP, WHITE);
            canvas.text(x.saturating_sub(4 * label.len()), 4, &label);
        }
        for seconds in ticks(0.0..self.rows.len() as f64 * self.span as f64 / rate * 0.98) {
            let (y, label) = (y(seconds * rate), format!("{}s", seconds as f32));
            canvas.fill(LEFT - 6..LEFT, y..y + 1, WHITE);
            canvas.text((LEFT - 8).saturating_sub(8 * label.len()), y - 5, &label);
        }
        let mut encoder = png::Encoder::new(out, (LEFT + COLUMNS) as u32, (TOP + height) as u32);
        encoder.set_color(png::ColorType::Rgb);
        encoder.set_compression(png::Compression::Fast);
        let mut writer = encoder.write_header()?;
        writer.write_image_data(canvas.0.as_flattened())?;
        Ok(writer.finish()?)
    }

    fn colours(&self) -> impl Fn(f32) -> [u8; 3] + use<> {
        let decibels = |power: f32| 10.0 * power.max(f32::MIN_POSITIVE).log10();
        let cells = self.rows.iter().flatten().copied();
        let high = decibels(cells.clone().fold(0.0, f32::max));
        let mut some: Vec<f32> = cells.step_by(31).filter(|&power| power > 0.0).collect();
        some.sort_by(f32::total_cmp);
        let low = decibels(some.get(some.len() / 2).copied().unwrap_or(0.0))
            .max(high - MOST_RANGE_DB)
            - 3.0;
        move |power| {
            let level = ((decibels(power) - low) / (high - low).max(LEAST_RANGE_DB))
                .clamp(0.0, 0.999)
                * 4.0;
            let (from, to) = (SCALE[level as usize], SCALE[level as usize + 1]);
            [0, 1, 2].map(|part| (from[part] + (to[part] - from[part]) * level.fract()) as u8)
        }
    }
}

fn peaks(one: &[f32], other: &[f32]) -> Vec<f32> {
    one.iter().zip(other).map(|(a, b)| a.max(*b)).collect()
}

/// Up to ten round values in `range`.
fn ticks(range: Range<f64>) -> impl Iterator<Item = f64> {
    let least = (range.end - range.start) / 10.0;
    let decade = 10f64.powf(least.log10().floor());
    let spacing = [1.0, 2.0, 5.0]
        .into_iter()
        .find(|it| it * decade >= least)
        .unwrap_or(10.0)
        * decade;
    let first = (range.start / spacing).ceil();
    let all = (0..=10).map(move |index| (first + f64::from(index)) * spacing);
    all.take_while(move |&value| value < range.end)
}

impl Canvas {
    /// What lies outside is left out.
    fn fill(&mut self, columns: Range<usize>, rows: Range<usize>, colour: [u8; 3]) {
        const WIDTH: usize = LEFT + COLUMNS;
        for row in rows.start..rows.end.min(self.0.len() / WIDTH) {
            self.0[row * WIDTH..][columns.start.min(WIDTH)..columns.end.min(WIDTH)].fill(colour);
        }
    }

    fn outline(&mut self, columns: Range<usize>, rows: Range<usize>, colour: [u8; 3]) {
        for x in [columns.start, columns.end - 1] {
            self.fill(x..x + 1, rows.clone(), colour);
        }
        for y in [rows.start, rows.end - 1] {
            self.fill(columns.clone(), y..y + 1, colour);
        }
    }

    fn text(&mut self, left: usize, top: usize, text: &str) {
        for (left, character) in (left..).step_by(8).zip(text.chars()) {
            let dots = GLYPHS
                .iter()
                .find(|glyph| glyph.0 == character)
                .map_or(0, |glyph| glyph.1);
            for dot in (0..15).filter(|dot| dots >> (14 - dot) & 1 == 1) {
                let (x, y) = (left + dot % 3 * 2, top + dot / 3 * 2);
                self.fill(x..x + 2, y..y + 2, WHITE);
            }
        }
    }
}
