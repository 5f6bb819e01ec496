//! Converting audio to 8 kHz.
//!
//! Each output sample is a weighted sum of the input samples near it. The weights are a sinc
//! function under a Hann window: a low-pass filter, which keeps the frequencies above 4 kHz from
//! folding back as noise.

use std::f64::consts::PI;

use super::SAMPLE_RATE;

/// How many lobes of the sinc function the filter spans on each side of its centre.
const LOBES: usize = 12;
/// How many weights are tabulated for each lobe.
const WEIGHTS_PER_LOBE: usize = 256;
/// The filter's cut-off, as a fraction of half the lower of the two sample rates.
const CUT_OFF: f64 = 0.9;

/// Converts samples from `input_rate` to 8 kHz.
pub fn to_8_khz(input: Vec<i16>, input_rate: u32) -> Vec<i16> {
    if input_rate == SAMPLE_RATE {
        return input;
    }

    let inputs_per_output = f64::from(input_rate) / f64::from(SAMPLE_RATE);
    let filter = Filter::new(inputs_per_output);
    let output_length = input.len() * SAMPLE_RATE as usize / input_rate as usize;
    (0..output_length)
        .map(|index| filter.sample_at(&input, index as f64 * inputs_per_output))
        .collect()
}

struct Filter {
    /// The weights from the filter's centre outwards.
    weights: Vec<f64>,
    /// The width of one lobe, in input samples.
    lobe_width: f64,
}

impl Filter {
    fn new(inputs_per_output: f64) -> Self {
        let weight = |index: usize| {
            // The lower bound of `f64::EPSILON` keeps `sin(x) / x` from being 0 / 0 at the filter's
            // centre.
            let x = PI * (index as f64 / WEIGHTS_PER_LOBE as f64).max(f64::EPSILON);
            let sinc = x.sin() / x;
            let hann_window = 0.5 + 0.5 * (x / LOBES as f64).cos();
            sinc * hann_window
        };
        Self {
            weights: (0..=LOBES * WEIGHTS_PER_LOBE).map(weight).collect(),
            lobe_width: inputs_per_output.max(1.0) / CUT_OFF,
        }
    }

    /// Returns the filtered signal at `centre`, a position that may lie between input samples.
    fn sample_at(&self, input: &[i16], centre: f64) -> i16 {
        let reach = LOBES as f64 * self.lobe_width;
        let first = (centre - reach).ceil() as usize;
        let last = (centre + reach) as usize;

        let mut sum = 0.0;
        for (position, sample) in input.iter().enumerate().take(last + 1).skip(first) {
            let distance_in_lobes = (position as f64 - centre).abs() / self.lobe_width;
            let index = (distance_in_lobes * WEIGHTS_PER_LOBE as f64).round() as usize;
            let weight = self.weights.get(index).copied().unwrap_or(0.0);
            sum += f64::from(*sample) * weight;
        }
        (sum / self.lobe_width) as i16
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::audio::tests::pitch;
    use crate::model::audio::tone;

    /// Generates one second of a tone at `rate`, and converts it to 8 kHz.
    fn resampled_tone(hertz: f64, rate: u32) -> Vec<i16> {
        // `tone` assumes 8 kHz, so the frequency is scaled to come out right at `rate`.
        let scaled_hertz = hertz * f64::from(SAMPLE_RATE) / f64::from(rate);
        to_8_khz(tone(scaled_hertz, rate as usize), rate)
    }

    fn peak(samples: &[i16]) -> i16 {
        *samples[1000..7000].iter().max().unwrap()
    }

    #[test]
    fn speech_keeps_its_pitch_and_level_and_what_is_too_high_is_removed() {
        for rate in [6000, 16_000, 44_100] {
            let speech = resampled_tone(440.0, rate);
            assert!(pitch(&speech).abs_diff(440) <= 2, "{rate}");
            assert!((7800..8200).contains(&peak(&speech)), "{rate}");

            if rate >= SAMPLE_RATE {
                assert!(peak(&resampled_tone(6000.0, rate)) < 80, "{rate}");
            }
        }
    }
}
