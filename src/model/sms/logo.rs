//! From an image file to an EMS picture (3GPP TS 23.040, 9.2.3.24.10) or a Smart Messaging bitmap.

use std::io::Cursor;

use image::imageops::thumbnail;
use image::{GrayImage, ImageReader, Limits, Luma};
use serde::Deserialize;

use super::format::SmsFormat;
use super::segment::Piece;
use super::udh;

/// The widest and the tallest image that is decoded.
const MAX_SIDE: u32 = 2048;
const MAX_MEMORY: u64 = 40 << 20;

const EMS_SIZE: (u32, u32) = (96, 64);
/// The bitmap bytes that fit in one SMS beside the picture's own fields and the elements that join and stitch.
const EMS_STRIP: u32 = 126;
const LARGE_PICTURE: u8 = 0x10;
const SMALL_PICTURE: u8 = 0x11;
const VARIABLE_PICTURE: u8 = 0x12;

const OPERATOR_LOGO_PORT: u16 = 0x1582;
const PICTURE_MESSAGE_PORT: u16 = 0x158A;
const SMART_VERSION: u8 = b'0';
const BITMAP_ITEM: u8 = 0x02;

/// An operator's MCC and MNC, in the swapped decimal digits that a logo carries.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "String")]
pub struct NetworkCode([u8; 3]);

impl TryFrom<String> for NetworkCode {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let digits: Option<Vec<u8>> = text
            .chars()
            .filter(|c| *c != '-')
            .map(|c| c.to_digit(10).map(|digit| digit as u8))
            .collect();
        match *digits.unwrap_or_default() {
            [c1, c2, c3, n1, n2, ref third @ ..] if third.len() <= 1 => Ok(Self([
                c2 << 4 | c1,
                third.first().unwrap_or(&0xF) << 4 | c3,
                n2 << 4 | n1,
            ])),
            _ => Err("write the MCC and the MNC, such as \"234-15\""),
        }
    }
}

/// Black and white, no larger than it was asked to be.
struct Bitmap {
    grey: GrayImage,
    /// Darker than this is black.
    threshold: u16,
}

impl Bitmap {
    fn read(file: &[u8], (width, height): (u32, u32)) -> Result<Self, String> {
        let reader = || {
            ImageReader::new(Cursor::new(file))
                .with_guessed_format()
                .map_err(|error| error.to_string())
        };
        let unreadable =
            |error| format!("the image is not a readable GIF, PNG, JPEG or BMP file: {error}");
        // The header alone gives the size, so nothing is allocated for an image that is too large.
        let size = reader()?.into_dimensions().map_err(unreadable)?;
        if !(1..=MAX_SIDE).contains(&size.0) || !(1..=MAX_SIDE).contains(&size.1) {
            return Err(format!(
                "the image is {} by {} pixels; each side may be 1 to {MAX_SIDE}",
                size.0, size.1
            ));
        }
        let (mut reader, mut limits) = (reader()?, Limits::default());
        limits.max_alloc = Some(MAX_MEMORY);
        reader.limits(limits);
        let image = reader.decode().map_err(unreadable)?.into_luma_alpha8();
        let on_white = |x, y| {
            let [grey, alpha] = image.get_pixel(x, y).0.map(u32::from);
            Luma([(255 - (255 - grey) * alpha / 255) as u8])
        };
        let mut grey = GrayImage::from_fn(image.width(), image.height(), on_white);
        let scale = (f64::from(width) / f64::from(grey.width()))
            .min(f64::from(height) / f64::from(grey.height()));
        if scale < 1.0 {
            let scaled = |side: u32| ((f64::from(side) * scale).round() as u32).max(1);
            grey = thumbnail(&grey, scaled(grey.width()), scaled(grey.height()));
        }
        // Half-way between its own extremes, so that a pale logo does not vanish.
        let (darkest, lightest) = grey.iter().fold((255, 0), |(low, high), &value| {
            (value.min(low), value.max(high))
        });
        let threshold = if lightest - darkest < 32 {
            128
        } else {
            (u16::from(darkest) + u16::from(lightest)).div_ceil(2)
        };
        Ok(Self { grey, threshold })
    }

    /// Rows of eight pixels to a byte, with the picture's corner at `origin` and white around it.
    fn rows(&self, byte_columns: std::ops::Range<u32>, height: u32, origin: (u32, u32)) -> Vec<u8> {
        let is_black = |x: u32, y: u32| {
            let pixel = self
                .grey
                .get_pixel_checked(x.wrapping_sub(origin.0), y.wrapping_sub(origin.1));
            pixel.is_some_and(|pixel| u16::from(pixel.0[0]) < self.threshold)
        };
        let byte = |column: u32, y| {
            (0..8).fold(0, |byte, bit| {
                byte << 1 | u8::from(is_black(column * 8 + bit, y))
            })
        };
        (0..height)
            .flat_map(|y| byte_columns.clone().map(move |column| byte(column, y)))
            .collect()
    }

    /// Strips side by side, each within one SMS.
    fn ems(&self) -> Vec<Piece> {
        let (columns, height) = (self.grey.width().div_ceil(8), self.grey.height());
        let whole = || self.rows(0..columns, height, (0, 0));
        let strip = |first: u32| {
            let end = columns.min(first + EMS_STRIP / height);
            let fields = vec![0, (end - first) as u8, height as u8];
            udh::element(
                VARIABLE_PICTURE,
                &[fields, self.rows(first..end, height, (0, 0))].concat(),
            )
        };
        Piece::stitched(match (columns, height) {
            (2, 16) => vec![udh::element(SMALL_PICTURE, &[vec![0], whole()].concat())],
            (4, 32) => vec![udh::element(LARGE_PICTURE, &[vec![0], whole()].concat())],
            _ => (0..columns)
                .step_by((EMS_STRIP / height) as usize)
                .map(strip)
                .collect(),
        })
    }

    /// An over-the-air bitmap of one bit's depth, with the picture in its middle.
    fn ota(&self, (width, height): (u32, u32)) -> Vec<u8> {
        let origin = (
            (width - self.grey.width()) / 2,
            (height - self.grey.height()) / 2,
        );
        [
            vec![0, width as u8, height as u8, 1],
            self.rows(0..width / 8, height, origin),
        ]
        .concat()
    }
}

/// An image that is too large for the format is scaled down, and none is scaled up.
pub fn convert(
    file: &[u8],
    format: SmsFormat,
    network: Option<NetworkCode>,
) -> Result<Vec<Piece>, String> {
    let ota = |size| Bitmap::read(file, size).map(|bitmap| bitmap.ota(size));
    Ok(match (format, network) {
        (SmsFormat::Ems, _) => Bitmap::read(file, EMS_SIZE)?.ems(),
        (SmsFormat::SmartMessaging, Some(NetworkCode(code))) => {
            // The form without a version byte, which fills exactly one SMS.
            let data = [&code[..], &ota((72, 14))?].concat();
            Piece::cut(&udh::ports(OPERATOR_LOGO_PORT, 0), &data)
        }
        (SmsFormat::SmartMessaging, None) => {
            let bitmap = ota((72, 28))?;
            let data = [
                &[SMART_VERSION, BITMAP_ITEM][..],
                &(bitmap.len() as u16).to_be_bytes(),
                &bitmap,
            ]
            .concat();
            Piece::cut(&udh::ports(PICTURE_MESSAGE_PORT, 0), &data)
        }
    })
}

#[cfg(test)]
mod tests {
    use image::{ImageFormat, Rgba, RgbaImage};
    use proptest::prelude::*;

    use super::*;
    use crate::model::sms::segment::{CAPACITY, JOINING};

    fn png(width: u32, height: u32, colour: impl Fn(u32) -> [u8; 4]) -> Vec<u8> {
        let mut file = Cursor::new(Vec::new());
        RgbaImage::from_fn(width, height, |x, _| Rgba(colour(x)))
            .write_to(&mut file, ImageFormat::Png)
            .unwrap();
        file.into_inner()
    }

    #[test]
    fn transparent_is_white_and_a_pale_colour_is_black() {
        let file = png(8, 1, |x| {
            if x < 2 {
                [255, 200, 0, 255]
            } else {
                [0, 0, 0, 0]
            }
        });
        assert_eq!(
            convert(&file, SmsFormat::Ems, None).unwrap()[0].elements,
            [VARIABLE_PICTURE, 4, 0, 1, 1, 0b1100_0000]
        );
    }

    #[test]
    fn a_network_code_has_swapped_digits() {
        let code = |text: &str| {
            NetworkCode::try_from(text.to_owned())
                .map(|code| code.0)
                .ok()
        };
        assert_eq!(
            [code("234-15"), code("310260"), code("2341")],
            [Some([0x32, 0xF4, 0x51]), Some([0x13, 0x00, 0x62]), None]
        );
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 48, ..crate::model::seeded() })]

        #[test]
        fn every_piece_of_any_size_of_image_fits_an_sms(width in 1u32..200, height in 1u32..130, ems: bool) {
            let format = if ems { SmsFormat::Ems } else { SmsFormat::SmartMessaging };
            let pieces = convert(&png(width, height, |x| [x as u8, 0, 0, 255]), format, None).unwrap();
            let joining = if pieces.len() > 1 { JOINING } else { 0 };
            prop_assert!(pieces.iter().all(|piece| 1 + joining + piece.elements.len() + piece.data.len() <= CAPACITY));
        }
    }
}
