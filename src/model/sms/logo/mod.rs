//! Converting an image file to an EMS picture (3GPP TS 23.040, 9.2.3.24.10) or to a Smart Messaging
//! bitmap.

mod bitmap;

use serde::Deserialize;

use self::bitmap::{Bitmap, Size};
use super::format::SmsFormat;
use super::segment::Segment;
use super::udh;

const MAX_EMS_SIZE: Size = Size {
    width: 96,
    height: 64,
};
/// How many bytes of pixels fit in one SMS beside the picture's own fields, the concatenation
/// element and the user prompt indicator.
const MAX_EMS_STRIP_BYTES: u32 = 126;
/// The place in the message's text at which an EMS picture is shown.
const POSITION_AT_START: u8 = 0;

// The identifiers of the information elements of EMS.
/// A picture of 32 by 32 pixels.
const LARGE_PICTURE: u8 = 0x10;
/// A picture of 16 by 16 pixels.
const SMALL_PICTURE: u8 = 0x11;
/// A picture that states its own size.
const VARIABLE_PICTURE: u8 = 0x12;

const OPERATOR_LOGO_PORT: u16 = 0x1582;
const OPERATOR_LOGO_SIZE: Size = Size {
    width: 72,
    height: 14,
};
const PICTURE_MESSAGE_PORT: u16 = 0x158A;
const PICTURE_MESSAGE_SIZE: Size = Size {
    width: 72,
    height: 28,
};
const PICTURE_MESSAGE_VERSION: u8 = b'0';
/// The type of the item in a picture message that holds the bitmap.
const BITMAP_ITEM: u8 = 0x02;

/// The mobile country code (MCC) and mobile network code (MNC) to which an operator logo belongs.
///
/// The configuration writes them as `234-15`. They are held as the logo carries them: in
/// binary-coded decimal, with the two digits of each byte swapped.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "String")]
pub struct NetworkCode([u8; 3]);

impl TryFrom<String> for NetworkCode {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        const INVALID: &str = "write the MCC and the MNC, such as \"234-15\"";
        /// Stands in for the third digit of an MNC that has only two.
        const FILLER: u8 = 0xF;

        let mut digits = Vec::new();
        for c in text.chars().filter(|c| *c != '-') {
            digits.push(c.to_digit(10).ok_or(INVALID)? as u8);
        }
        if digits.len() == 5 {
            digits.push(FILLER);
        }

        let [mcc1, mcc2, mcc3, mnc1, mnc2, mnc3] = digits[..] else {
            return Err(INVALID);
        };
        Ok(Self([mcc2 << 4 | mcc1, mnc3 << 4 | mcc3, mnc2 << 4 | mnc1]))
    }
}

/// Converts an image file to SMS segments. The error is the explanation for the partner.
///
/// An image that is too large for the format is scaled down. No image is scaled up. In Smart
/// Messaging, the image becomes the operator logo of `network`, or without one a picture message.
pub fn convert(
    file: &[u8],
    format: SmsFormat,
    network: Option<NetworkCode>,
) -> Result<Vec<Segment>, String> {
    match (format, network) {
        (SmsFormat::Ems, _) => ems_picture(file),
        (SmsFormat::SmartMessaging, Some(network)) => operator_logo(file, network),
        (SmsFormat::SmartMessaging, None) => picture_message(file),
    }
}

fn ems_picture(file: &[u8]) -> Result<Vec<Segment>, String> {
    let bitmap = Bitmap::decode(file, MAX_EMS_SIZE)?;

    let objects = match (bitmap.byte_columns(), bitmap.size().height) {
        (2, 16) => vec![fixed_size_picture(SMALL_PICTURE, &bitmap)],
        (4, 32) => vec![fixed_size_picture(LARGE_PICTURE, &bitmap)],
        _ => variable_picture_strips(&bitmap),
    };
    Ok(Segment::from_ems_objects(objects))
}

fn fixed_size_picture(identifier: u8, bitmap: &Bitmap) -> Vec<u8> {
    let mut value = vec![POSITION_AT_START];
    value.extend(bitmap.pack(0..bitmap.byte_columns()));
    udh::element(identifier, &value)
}

/// Splits a picture into vertical strips of one SMS each. The phone shows the strips side by side.
fn variable_picture_strips(bitmap: &Bitmap) -> Vec<Vec<u8>> {
    let height = bitmap.size().height;
    let columns = bitmap.byte_columns();
    let columns_per_strip = MAX_EMS_STRIP_BYTES / height;

    let mut strips = Vec::new();
    for start in (0..columns).step_by(columns_per_strip as usize) {
        let end = columns.min(start + columns_per_strip);
        let mut value = vec![POSITION_AT_START, (end - start) as u8, height as u8];
        value.extend(bitmap.pack(start..end));
        strips.push(udh::element(VARIABLE_PICTURE, &value));
    }
    strips
}

/// Encodes an operator logo in the form without a version byte, which fills exactly one SMS.
fn operator_logo(file: &[u8], network: NetworkCode) -> Result<Vec<Segment>, String> {
    let mut data = network.0.to_vec();
    data.extend(ota_bitmap(file, OPERATOR_LOGO_SIZE)?);

    Ok(Segment::split_binary(
        &udh::ports_element(OPERATOR_LOGO_PORT, 0),
        &data,
    ))
}

fn picture_message(file: &[u8]) -> Result<Vec<Segment>, String> {
    let bitmap = ota_bitmap(file, PICTURE_MESSAGE_SIZE)?;
    let mut data = vec![PICTURE_MESSAGE_VERSION, BITMAP_ITEM];
    data.extend((bitmap.len() as u16).to_be_bytes());
    data.extend(bitmap);

    Ok(Segment::split_binary(
        &udh::ports_element(PICTURE_MESSAGE_PORT, 0),
        &data,
    ))
}

/// Encodes an over-the-air (OTA) bitmap of exactly `size`, with the image in its middle.
fn ota_bitmap(file: &[u8], size: Size) -> Result<Vec<u8>, String> {
    const NO_FLAGS: u8 = 0;
    const BITS_PER_PIXEL: u8 = 1;

    let bitmap = Bitmap::decode(file, size)?.centred_in(size);
    let mut bytes = vec![
        NO_FLAGS,
        size.width as u8,
        size.height as u8,
        BITS_PER_PIXEL,
    ];
    bytes.extend(bitmap.pack(0..bitmap.byte_columns()));
    Ok(bytes)
}

#[cfg(test)]
mod tests {
    use std::io::Cursor;

    use image::{ImageFormat, Rgba, RgbaImage};
    use proptest::prelude::*;

    use super::*;
    use crate::model::sms::segment::each_fits_in_an_sms;

    /// Makes a PNG file in which each column has the RGBA colour that `colour_of_column` gives.
    fn png(width: u32, height: u32, colour_of_column: impl Fn(u32) -> [u8; 4]) -> Vec<u8> {
        let mut file = Cursor::new(Vec::new());
        RgbaImage::from_fn(width, height, |x, _| Rgba(colour_of_column(x)))
            .write_to(&mut file, ImageFormat::Png)
            .unwrap();
        file.into_inner()
    }

    #[test]
    fn transparent_is_white_and_a_pale_colour_is_black() {
        let yellow = [255, 200, 0, 255];
        let transparent = [0, 0, 0, 0];
        let file = png(8, 1, |x| if x < 2 { yellow } else { transparent });

        let segments = convert(&file, SmsFormat::Ems, None).unwrap();

        assert_eq!(
            segments[0].elements,
            [VARIABLE_PICTURE, 4, POSITION_AT_START, 1, 1, 0b1100_0000]
        );
    }

    #[test]
    fn a_network_code_has_swapped_digits() {
        let encode = |text: &str| NetworkCode::try_from(text.to_owned()).map(|code| code.0);

        assert_eq!(encode("234-15"), Ok([0x32, 0xF4, 0x51]));
        assert_eq!(encode("310260"), Ok([0x13, 0x00, 0x62]));
        assert!(encode("2341").is_err());
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 48, ..crate::model::seeded() })]

        #[test]
        fn every_segment_of_any_size_of_image_fits_an_sms(
            width in 1u32..200,
            height in 1u32..130,
            format in prop::sample::select(vec![SmsFormat::Ems, SmsFormat::SmartMessaging]),
        ) {
            let file = png(width, height, |x| [x as u8, 0, 0, 255]);
            let segments = convert(&file, format, None).unwrap();
            prop_assert!(each_fits_in_an_sms(&segments));
        }
    }
}
