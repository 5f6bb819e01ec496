use proptest::prelude::*;

use super::*;

/// Well-formed header elements of any size, with the identifiers that have rules of their own.
fn any_elements() -> impl Strategy<Value = Vec<u8>> {
    let element = prop_oneof![
        Just(udh::ports_element(2948, 9200)),
        Just(udh::element(udh::CONCATENATION_8_BIT, &[7, 2, 1])),
        Just(udh::element(udh::SINGLE_SHIFT, &[1])),
        (0u8..0x30, 0usize..140).prop_map(|(id, length)| udh::element(id, &vec![1; length])),
    ];
    prop::collection::vec(element, 0..3).prop_map(|elements| elements.concat())
}

#[test]
fn a_character_of_several_bytes_moves_whole_to_the_next_part() {
    for (data_coding, filler_bytes, character) in [
        (0x00, 152, "1b65"),
        (0x08, 132, "d83dde00"),
        (0x05, 133, "93fa"),
        (0x0D, 132, "8fb0a1"),
        (0x0E, 133, "c7d1"),
        (0x01, 152, "7b"),
    ] {
        let character = hex::decode(character).unwrap();
        let fields = RawFields {
            data: [vec![b'a'; filler_bytes], character.clone(), vec![b'a'; 20]].concat(),
            data_coding: Some(data_coding),
            ..RawFields::default()
        };

        let segments = RawSms::new(fields).unwrap().split();

        assert_eq!(segments[0].data.len(), filler_bytes, "{data_coding}");
        assert!(segments[1].data.starts_with(&character), "{data_coding}");
    }
}

proptest! {
    #![proptest_config(crate::model::seeded())]

    #[test]
    fn an_accepted_message_keeps_its_data_and_each_part_fits(
        elements in any_elements(),
        data in prop::collection::vec(prop::sample::select(vec![0x1B, b'a']), 0..400),
        data_coding in prop::sample::select(vec![0x00, 0x04, 0x08, 0x0E, 0xF0]),
    ) {
        let fields = RawFields {
            data: data.clone(),
            header: Some([&[elements.len() as u8], elements.as_slice()].concat()),
            data_coding: Some(data_coding),
            ..RawFields::default()
        };

        if let Ok(raw) = RawSms::new(fields) {
            let encoded = raw.segments(DefaultAlphabet::GsmPacked.into());
            let total = encoded.count() as u8;
            for index in 0..total {
                let part = Concatenation::new(1, total, index + 1);
                prop_assert!(encoded.user_data(index.into(), part).0.len() <= USER_DATA_BYTES);
            }

            let joined: Vec<u8> = raw.split().into_iter().flat_map(|part| part.data).collect();
            prop_assert_eq!(joined, data);
            prop_assert!(total == 1 || raw.own_concatenation().is_none());
        }
    }

    #[test]
    fn any_header_is_refused_or_sent_unchanged(elements in prop::collection::vec(0u8..6, 0..10)) {
        let user_data = [&[elements.len() as u8], elements.as_slice(), b"data"].concat();
        let fields = RawFields { data: user_data, data_has_header: true, ..RawFields::default() };

        if let Ok(raw) = RawSms::new(fields) {
            let (sent, _) = raw.segments(Encoding::default()).user_data(0, None);
            prop_assert_eq!(sent, [udh::header(&elements), b"data".to_vec()].concat());
        }
    }
}
