//! First-word criteria (TR 102 397-4-2, 6.1.7.2).

use caseless::Caseless;
use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;

const MAX_LENGTH: usize = 160;

/// A word with its case folded away. The empty keyword is the catch-all.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Keyword(String);

impl Keyword {
    /// Reads criteria, which must be one word or nothing.
    pub fn parse(criteria: &str) -> Result<Self, &'static str> {
        let word = criteria.trim();
        if word.contains(char::is_whitespace) {
            Err("criteria must be one word, since only the first word of a message is matched")
        } else if word.chars().count() > MAX_LENGTH {
            Err("criteria may have 160 characters at most")
        } else {
            Ok(Self::fold(word))
        }
    }

    pub fn first_word(text: &str) -> Self {
        Self::fold(text.split_whitespace().next().unwrap_or_default())
    }

    /// On the voicemail number, the first word also ends at a colon.
    pub fn first_word_of_command(text: &str) -> Self {
        Self::first_word(text.split(':').next().unwrap_or_default())
    }

    pub fn is_catch_all(&self) -> bool {
        self.0.is_empty()
    }

    /// Unicode's canonical caseless form. The Turkish dotted and dotless i count as i, since their capitals do.
    fn fold(word: &str) -> Self {
        let folded: String = word
            .nfd()
            .flat_map(char::to_lowercase)
            .default_case_fold()
            .nfd()
            .collect();
        Self(folded.replace('ı', "i").replace("i\u{307}", "i"))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn case_is_ignored_in_any_script() {
        for (criteria, text) in [
            ("JOIN", " \r\n\tjoin now"),
            ("СТОП", "стоп"),
            ("ΟΔΟΣ", "οδος\u{A0}1"),
            ("STRASSE", "Straße"),
            ("İPTAL", "iptal"),
            ("KAPI", "kapı"),
            ("CAFÉ", "cafe\u{301}"),
            ("加入", "加入\u{3000}一"),
        ] {
            assert_eq!(
                Keyword::parse(criteria).unwrap(),
                Keyword::first_word(text),
                "{criteria}"
            );
        }
    }

    #[test]
    fn only_white_space_ends_the_word() {
        for text in ["joined", "join!", "join,now", "to join", "jóin"] {
            assert_ne!(
                Keyword::parse("JOIN").unwrap(),
                Keyword::first_word(text),
                "{text}"
            );
        }
        assert!(Keyword::parse("two words").is_err());
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn a_word_matches_its_upper_and_lower_case(word in "[\\p{Latin}\\p{Cyrillic}α-ω]{1,12}", rest in "( \\PC*)?") {
            let keyword = Keyword::parse(&word).unwrap();
            prop_assert_eq!(&keyword, &Keyword::first_word(&format!("\n {}{rest}", word.to_lowercase())));
            prop_assert_eq!(&keyword, &Keyword::first_word(&format!("{}{rest}", word.to_uppercase())));
        }
    }
}
