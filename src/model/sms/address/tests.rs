use proptest::prelude::*;

use super::country::MAX_DIGITS;
use super::*;

/// Reads a number in a country, and returns its stored form or the name of the error.
fn read(country: &str, written: &str) -> String {
    let country = Country::try_from(country.to_owned()).unwrap();
    country
        .parse_number(written)
        .map_or_else(|error| format!("{error:?}"), String::from)
}

#[test]
fn every_spelling_of_a_number_reads_alike() {
    for written in [
        "tel:+15555550101",
        "tel:15555550101",
        "15555550101",
        "5555550101",
        "TEL: +1 (555) 555-0101",
        "tel:%2B15555550101",
        "tel:555.555.0101;phone-context=+1",
        "sip:+15555550101@example.net;user=phone",
        "0015555550101",
        "01115555550101",
    ] {
        assert_eq!(read("US", written), "+15555550101", "{written}");
    }
}

#[test]
fn national_forms_follow_the_country() {
    for (country, written, expected) in [
        ("GB", "07700 900123", "+447700900123"),
        ("GB", "447700900123", "+447700900123"),
        ("GB", "+44 (0)7700 900123", "+447700900123"),
        ("GB", "15555550101", "+15555550101"),
        ("US", "447700900123", "+447700900123"),
        ("KE", "0712345678", "+254712345678"),
        ("KE", "712345678", "+254712345678"),
        ("IN", "9198765432", "+919198765432"),
        ("IN", "919876543210", "+919876543210"),
        ("RU", "89123456789", "+79123456789"),
        ("IT", "3123456789", "+393123456789"),
        ("CN", "13800138000", "+8613800138000"),
        ("DK", "20123456", "+4520123456"),
    ] {
        assert_eq!(read(country, written), expected, "{country} {written}");
    }
}

#[test]
fn a_national_number_that_is_called_international_is_read_as_national() {
    let read = |digits| {
        Country::default()
            .parse_claimed_international(digits)
            .unwrap()
            .to_string()
    };

    assert_eq!(read("5555550101"), "+15555550101");
    assert_eq!(read("4520123456"), "+4520123456");
    assert_eq!(read("15555550101"), "+15555550101");
    assert_eq!(read("55501"), "55501");
}

#[test]
fn short_codes_stay_short() {
    for written in ["55501", "tel:55501", "short:55501"] {
        assert_eq!(read("US", written), "55501");
    }
    assert_eq!(read("US", "10690001"), "10690001");
    assert_eq!(read("US", "short:5555550101"), "5555550101");
}

#[test]
fn other_text_is_no_number() {
    for written in [
        "",
        "tel:",
        "12",
        "+123",
        "+0123456789",
        "+1234567890123456",
        "mailto:a@b.c",
        "tel:555x0101",
        "07700900123",
    ] {
        assert_eq!(read("US", written), "NotANumber", "{written}");
    }
    assert_eq!(read("US", "group:friends@example.net"), "Group");
}

#[test]
fn a_name_has_eleven_characters_at_most() {
    assert_eq!(
        Country::default().parse_sender("Corner Shop"),
        Ok(Address::Name("Corner Shop".into()))
    );
    assert_eq!(
        Country::default().parse_sender("Corner Shops"),
        Err(AddressError::NotASender)
    );
    assert_eq!(
        Country::default().parse_sender("Café"),
        Err(AddressError::NotASender)
    );
}

proptest! {
    #![proptest_config(crate::model::seeded())]

    #[test]
    fn every_address_that_is_read_fits_smpp_and_survives_storage(
        written in "(tel:|short:)?[+0]?[0-9 ()-]{0,22}|\\PC{0,14}",
    ) {
        if let Ok(address) = Country::default().parse_sender(&written) {
            prop_assert!(address.bare().is_ascii());
            prop_assert!(address.bare().len() <= MAX_DIGITS);
            prop_assert_eq!(Address::from(address.to_string()), address);
        }
    }
}
