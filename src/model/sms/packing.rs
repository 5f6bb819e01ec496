//! Packing eight septets into seven bytes (3GPP TS 23.038, 6.1.2.1).

const CARRIAGE_RETURN: u8 = 0x0D;
pub const SEPTET_BITS: usize = 7;
pub const SEPTET_MASK: u8 = 0x7F;

/// Returns how many bits lie between the end of a user data header and the next septet boundary.
fn fill_bits(header_bytes: usize) -> usize {
    let header_bits = header_bytes * 8;
    header_bits.next_multiple_of(SEPTET_BITS) - header_bits
}

/// Packs septets into bytes, to follow a user data header of `header_bytes` bytes.
pub fn pack(septets: &[u8], header_bytes: usize) -> Vec<u8> {
    let mut packed = Vec::with_capacity(septets.len());
    // The bits that are not yet written. The lowest bit is written first.
    let mut pending: u16 = 0;
    let mut pending_bits = fill_bits(header_bytes);

    for septet in septets {
        pending |= u16::from(septet & SEPTET_MASK) << pending_bits;
        pending_bits += SEPTET_BITS;
        if pending_bits >= 8 {
            packed.push(pending as u8);
            pending >>= 8;
            pending_bits -= 8;
        }
    }

    // Seven spare zero bits in the last byte would be read as "@", so they hold a carriage return.
    if pending_bits == 1 {
        pending |= u16::from(CARRIAGE_RETURN) << 1;
    }
    if pending_bits > 0 {
        packed.push(pending as u8);
    }
    packed
}

/// The septets of packed user data.
pub struct Unpacked {
    pub septets: Vec<u8>,
    /// Whether seven zero bits came after `septets`. They are either padding or the character "@",
    /// and SMPP, which counts bytes and not septets, does not say which.
    pub has_zero_tail: bool,
}

/// Unpacks the septets that follow a user data header of `header_bytes` bytes.
pub fn unpack(packed: &[u8], header_bytes: usize) -> Unpacked {
    let first_bit = fill_bits(header_bytes);
    let text_bits = (packed.len() * 8).saturating_sub(first_bit);
    let mut septets: Vec<u8> = (0..text_bits / SEPTET_BITS)
        .map(|index| septet_at(packed, first_bit + index * SEPTET_BITS))
        .collect();

    // A last septet that exactly fills the last byte may be padding: zeros or a carriage return.
    let fills_last_byte = text_bits.is_multiple_of(SEPTET_BITS);
    let tail = septets.pop_if(|last| fills_last_byte && matches!(*last, 0 | CARRIAGE_RETURN));
    Unpacked {
        septets,
        has_zero_tail: tail == Some(0),
    }
}

/// Reads the septet that starts `bit_offset` bits into `packed`. It may span two bytes.
fn septet_at(packed: &[u8], bit_offset: usize) -> u8 {
    let index = bit_offset / 8;
    let low = packed.get(index).copied().unwrap_or_default();
    let high = packed.get(index + 1).copied().unwrap_or_default();

    (u16::from_le_bytes([low, high]) >> (bit_offset % 8)) as u8 & SEPTET_MASK
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn packing_gives_the_known_bytes() {
        assert_eq!(hex::encode(pack(b"hellohello", 0)), "e8329bfd4697d9ec37");
        assert_eq!(hex::encode(pack(b"1234567", 0)), "31d98c56b3dd1a");
        assert_eq!(hex::encode(pack(b"hi", 6)), "d069");
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn unpacking_undoes_packing(
            mut septets in prop::collection::vec(0u8..128, 0..160),
            header_bytes in 0usize..20,
        ) {
            // End with a letter, because unpacking could take a final "@" or carriage return for
            // padding.
            septets.push(b'x');

            let packed = pack(&septets, header_bytes);
            prop_assert_eq!(unpack(&packed, header_bytes).septets, septets);
        }
    }
}
