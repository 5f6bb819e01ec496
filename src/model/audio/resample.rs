//! Changing the sample rate to 8 kHz with a windowed sinc, which keeps what is above 4 kHz from folding back.

use std::f64::consts::PI;

use super::RATE;

/// The zero crossings on each side of the filter's centre.
const LOBES: usize = 12;
/// Table entries for each lobe.
const STEPS: usize = 256;

pub fn to_telephone(samples: Vec<i16>, rate: u32) -> Vec<i16> {
    if rate == RATE {
        return samples;
    }
    let weight = |index: usize| {
        let x = PI * (index as f64 / STEPS as f64).max(f64::EPSILON);
        x.sin() / x * (0.5 + 0.5 * (x / LOBES as f64).cos())
    };
    let table: Vec<f64> = (0..=LOBES * STEPS).map(weight).collect();
    let step = f64::from(rate) / f64::from(RATE);
    // Input samples in one lobe. The cut-off is a little below half the lower rate.
    let lobe = step.max(1.0) / 0.9;
    let sample = |index: usize| {
        let (centre, reach) = (index as f64 * step, LOBES as f64 * lobe);
        let near = samples
            .iter()
            .enumerate()
            .take((centre + reach) as usize + 1)
            .skip((centre - reach).ceil() as usize);
        let weighted = near.map(|(at, sample)| {
            let entry = ((at as f64 - centre).abs() / lobe * STEPS as f64).round() as usize;
            f64::from(*sample) * table.get(entry).copied().unwrap_or_default()
        });
        (weighted.sum::<f64>() / lobe) as i16
    };
    (0..samples.len() * RATE as usize / rate as usize)
        .map(sample)
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::audio::tests::pitch;
    use crate::model::audio::tone;

    #[test]
    fn speech_keeps_its_pitch_and_level_and_what_is_too_high_is_removed() {
        for rate in [6000, 16_000, 44_100] {
            let at = |hertz: f64| {
                to_telephone(
                    tone(hertz * f64::from(RATE) / f64::from(rate), rate as usize),
                    rate,
                )
            };
            let peak = |samples: &[i16]| *samples[1000..7000].iter().max().unwrap();
            assert!(
                pitch(&at(440.0)).abs_diff(440) <= 2 && (7800..8200).contains(&peak(&at(440.0))),
                "{rate}"
            );
            assert!(rate < RATE || peak(&at(6000.0)) < 80, "{rate}");
        }
    }
}
