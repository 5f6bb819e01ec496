//! Keywords: the criteria that are matched against the first word of a mobile-originated (MO)
//! message (TR 102 397-4-2, 6.1.7.2).

use caseless::Caseless;
use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;

const MAX_KEYWORD_CHARS: usize = 160;

/// A keyword, or the first word of a message, in a form that ignores case.
///
/// TR 102 397-4-2, 6.1.7.2 defines the first word of a message as "the initial characters after
/// discarding any leading Whitespace and ending with a Whitespace or end of message", and says that
/// matching is case-insensitive.
///
/// A subscription's keyword comes from [`Keyword::parse`], and a message's from
/// [`Keyword::first_word`]. Both fold case in the same way, in every script, so a message matches a
/// subscription exactly when the two keywords are equal. Accents and punctuation count: `JOIN`
/// matches "join now", but not "join!" or "jóin". The `Directory` of subscriptions uses keywords as
/// hash keys.
///
/// The empty keyword, which is the default, is the catch-all. It stands for a subscription without
/// criteria, which gets the messages that no other subscription on its number takes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Keyword(String);

impl Keyword {
    /// Reads the `criteria` of a subscription, which must be one word or empty.
    pub fn parse(criteria: &str) -> Result<Self, &'static str> {
        let word = criteria.trim();
        if word.contains(char::is_whitespace) {
            return Err(
                "criteria must be one word, since only the first word of a message is matched",
            );
        }
        if word.chars().count() > MAX_KEYWORD_CHARS {
            return Err("criteria may have 160 characters at most");
        }
        Ok(Self::fold_case(word))
    }

    /// Returns the first word of a message. A blank message gives the empty keyword, which is the
    /// catch-all.
    pub fn first_word(text: &str) -> Self {
        Self::fold_case(text.split_whitespace().next().unwrap_or_default())
    }

    /// Returns the first word of a message to the voicemail number. There a colon also ends the
    /// word, as in the command `Activate:pv=11;ct=…`.
    pub fn first_word_of_command(text: &str) -> Self {
        let before_colon = text.split(':').next().unwrap_or_default();
        Self::first_word(before_colon)
    }

    pub fn is_catch_all(&self) -> bool {
        self.0.is_empty()
    }

    /// Converts a word to Unicode's canonical caseless form.
    fn fold_case(word: &str) -> Self {
        let folded: String = word
            .nfd()
            .flat_map(char::to_lowercase)
            .default_case_fold()
            .nfd()
            .collect();

        // Turkish has the pairs I and ı, and İ and i. Since I also pairs with i, all four letters
        // must count as i. Folding has turned İ into an i with a combining dot.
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
        fn a_word_matches_its_upper_and_lower_case(
            word in "[\\p{Latin}\\p{Cyrillic}α-ω]{1,12}",
            rest in "( \\PC*)?",
        ) {
            let keyword = Keyword::parse(&word).unwrap();
            let lower_case_message = format!("\n {}{rest}", word.to_lowercase());
            let upper_case_message = format!("{}{rest}", word.to_uppercase());

            prop_assert_eq!(&keyword, &Keyword::first_word(&lower_case_message));
            prop_assert_eq!(&keyword, &Keyword::first_word(&upper_case_message));
        }
    }
}
