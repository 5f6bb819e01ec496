//! The GSM 7-bit alphabet and its national variants (3GPP TS 23.038, 6.2.1).

use serde::{Deserialize, Serialize};

use super::national_tables::{self as national, Table, UNASSIGNED};
use super::udh;

/// The septet which says that the next septet is a code of the extension table, or of the single
/// shift table that replaces the extension table.
pub const ESCAPE: u8 = 0x1B;

/// The GSM 7-bit default alphabet, in the order of its codes.
static BASIC: Table = [
    '@', '£', '$', '¥', 'è', 'é', 'ù', 'ì', 'ò', 'Ç', '\n', 'Ø', 'ø', '\r', 'Å', 'å', //
    'Δ', '_', 'Φ', 'Γ', 'Λ', 'Ω', 'Π', 'Ψ', 'Σ', 'Θ', 'Ξ', UNASSIGNED, 'Æ', 'æ', 'ß', 'É', //
    ' ', '!', '"', '#', '¤', '%', '&', '\'', '(', ')', '*', '+', ',', '-', '.', '/', //
    '0', '1', '2', '3', '4', '5', '6', '7', '8', '9', ':', ';', '<', '=', '>', '?', //
    '¡', 'A', 'B', 'C', 'D', 'E', 'F', 'G', 'H', 'I', 'J', 'K', 'L', 'M', 'N', 'O', //
    'P', 'Q', 'R', 'S', 'T', 'U', 'V', 'W', 'X', 'Y', 'Z', 'Ä', 'Ö', 'Ñ', 'Ü', '§', //
    '¿', 'a', 'b', 'c', 'd', 'e', 'f', 'g', 'h', 'i', 'j', 'k', 'l', 'm', 'n', 'o', //
    'p', 'q', 'r', 's', 't', 'u', 'v', 'w', 'x', 'y', 'z', 'ä', 'ö', 'ñ', 'ü', 'à',
];

/// The default extension table: the character of each code that can follow `ESCAPE`.
static EXTENSION: Table = {
    let mut table = [UNASSIGNED; 128];
    table[0x0A] = '\u{C}';
    table[0x14] = '^';
    table[0x28] = '{';
    table[0x29] = '}';
    table[0x2F] = '\\';
    table[0x3C] = '[';
    table[0x3D] = '~';
    table[0x3E] = ']';
    table[0x40] = '|';
    table[0x65] = '€';
    table
};

/// A language that has national shift tables. The numbers are the national language identifiers
/// (TS 23.038, 6.2.1.2.4).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Language {
    Turkish = 1,
    Spanish = 2,
    Portuguese = 3,
    Bengali = 4,
    Gujarati = 5,
    Hindi = 6,
    Kannada = 7,
    Malayalam = 8,
    Oriya = 9,
    Punjabi = 10,
    Tamil = 11,
    Telugu = 12,
    Urdu = 13,
}

impl Language {
    pub const ALL: [Self; 13] = [
        Self::Turkish,
        Self::Spanish,
        Self::Portuguese,
        Self::Bengali,
        Self::Gujarati,
        Self::Hindi,
        Self::Kannada,
        Self::Malayalam,
        Self::Oriya,
        Self::Punjabi,
        Self::Tamil,
        Self::Telugu,
        Self::Urdu,
    ];

    fn from_identifier(identifier: u8) -> Option<Self> {
        Self::ALL
            .into_iter()
            .find(|language| *language as u8 == identifier)
    }

    fn single_shift_table(self) -> &'static Table {
        match self {
            Self::Turkish => &national::TURKISH_SINGLE,
            Self::Spanish => &national::SPANISH_SINGLE,
            Self::Portuguese => &national::PORTUGUESE_SINGLE,
            Self::Bengali => &national::BENGALI_SINGLE,
            Self::Gujarati => &national::GUJARATI_SINGLE,
            Self::Hindi => &national::HINDI_SINGLE,
            Self::Kannada => &national::KANNADA_SINGLE,
            Self::Malayalam => &national::MALAYALAM_SINGLE,
            Self::Oriya => &national::ORIYA_SINGLE,
            Self::Punjabi => &national::PUNJABI_SINGLE,
            Self::Tamil => &national::TAMIL_SINGLE,
            Self::Telugu => &national::TELUGU_SINGLE,
            Self::Urdu => &national::URDU_SINGLE,
        }
    }

    /// Returns the language's locking shift table. Spanish has none, and uses the default alphabet.
    fn locking_shift_table(self) -> &'static Table {
        match self {
            Self::Turkish => &national::TURKISH_LOCKING,
            Self::Spanish => &BASIC,
            Self::Portuguese => &national::PORTUGUESE_LOCKING,
            Self::Bengali => &national::BENGALI_LOCKING,
            Self::Gujarati => &national::GUJARATI_LOCKING,
            Self::Hindi => &national::HINDI_LOCKING,
            Self::Kannada => &national::KANNADA_LOCKING,
            Self::Malayalam => &national::MALAYALAM_LOCKING,
            Self::Oriya => &national::ORIYA_LOCKING,
            Self::Punjabi => &national::PUNJABI_LOCKING,
            Self::Tamil => &national::TAMIL_LOCKING,
            Self::Telugu => &national::TELUGU_LOCKING,
            Self::Urdu => &national::URDU_LOCKING,
        }
    }
}

/// The two tables in which the septets of one SMS are read. The SMS names them in its user data
/// header, and uses the default table in place of each that it does not name.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct ShiftTables {
    /// The language whose locking shift table replaces the default alphabet.
    pub locking: Option<Language>,
    /// The language whose single shift table replaces the extension table.
    pub single: Option<Language>,
}

impl ShiftTables {
    /// Finds the tables that a header names (TS 23.040, 9.2.3.24.15 and 9.2.3.24.16). An element
    /// with a reserved language is ignored (TS 23.038, 6.2.1.2.5).
    pub fn find(elements: &[u8]) -> Self {
        let mut tables = Self::default();
        for (identifier, value) in udh::iter_elements(elements) {
            if let &[language] = value
                && let Some(language) = Language::from_identifier(language)
            {
                match identifier {
                    udh::SINGLE_SHIFT => tables.single = Some(language),
                    udh::LOCKING_SHIFT => tables.locking = Some(language),
                    _ => {}
                }
            }
        }
        tables
    }

    /// Lists the ways to use a language's tables. The single shift table alone comes first, because
    /// a phone that lacks that table still shows most of the text.
    pub fn combinations(language: Language) -> [Self; 3] {
        let language = Some(language);
        [
            Self {
                locking: None,
                single: language,
            },
            Self {
                locking: language,
                single: None,
            },
            Self {
                locking: language,
                single: language,
            },
        ]
    }

    /// Returns whether these are the default alphabet and the default extension table.
    pub fn is_default(&self) -> bool {
        *self == Self::default()
    }

    /// Encodes the header elements that name these tables.
    pub fn elements(self) -> Vec<u8> {
        let mut elements = Vec::new();
        if let Some(language) = self.single {
            elements.extend(udh::element(udh::SINGLE_SHIFT, &[language as u8]));
        }
        if let Some(language) = self.locking {
            elements.extend(udh::element(udh::LOCKING_SHIFT, &[language as u8]));
        }
        elements
    }

    /// Finds a character's code, or returns `None` if both tables lack the character.
    pub fn code_of(self, c: char) -> Option<GsmCode> {
        if c == UNASSIGNED {
            return None;
        }

        // Letters, digits and most marks have their ASCII codes, and so need no search.
        let basic = self.basic_table();
        if basic.get(c as usize) == Some(&c) {
            return Some(GsmCode::Basic(c as u8));
        }
        if let Some(code) = basic.iter().position(|&listed| listed == c) {
            return Some(GsmCode::Basic(code as u8));
        }
        let code = self
            .extension_table()
            .iter()
            .position(|&listed| listed == c)?;
        Some(GsmCode::Extension(code as u8))
    }

    /// Appends a character's septets, one in each byte, and returns how many they are. Returns
    /// `None` if both tables lack the character.
    pub fn encode(self, c: char, septets: &mut Vec<u8>) -> Option<usize> {
        let gsm_code = self.code_of(c)?;
        match gsm_code {
            GsmCode::Basic(code) => septets.push(code),
            GsmCode::Extension(code) => septets.extend([ESCAPE, code]),
        }
        Some(gsm_code.septets())
    }

    /// Decodes unpacked septets. A septet that has no character becomes U+FFFD.
    pub fn decode(self, septets: &[u8]) -> String {
        let mut text = String::with_capacity(septets.len());
        let mut codes = septets.iter().copied();

        while let Some(code) = codes.next() {
            if code == ESCAPE
                && let Some(extension_code) = codes.next()
            {
                text.push(self.extension_char(extension_code));
            } else {
                text.push(self.basic_char(code));
            }
        }
        text
    }

    /// Returns the character for a code that follows no escape. An escape that starts no sequence
    /// is shown as a space (TS 23.038, 6.2.1).
    fn basic_char(self, code: u8) -> char {
        if code == ESCAPE {
            return ' ';
        }
        let listed = self.basic_table().get(usize::from(code));
        listed.copied().unwrap_or(UNASSIGNED)
    }

    /// Returns the character for a code that follows an escape. A code that the extension table
    /// lacks is shown as its character in the basic table (TS 23.038, 6.2.1.1).
    fn extension_char(self, code: u8) -> char {
        match self.extension_table().get(usize::from(code)) {
            Some(&c) if c != UNASSIGNED => c,
            _ => self.basic_char(code),
        }
    }

    fn basic_table(self) -> &'static Table {
        self.locking.map_or(&BASIC, Language::locking_shift_table)
    }

    fn extension_table(self) -> &'static Table {
        self.single.map_or(&EXTENSION, Language::single_shift_table)
    }
}

/// A character's code in one of the two tables of an SMS.
#[derive(Clone, Copy)]
pub enum GsmCode {
    Basic(u8),
    Extension(u8),
}

impl GsmCode {
    /// Returns how many septets the character takes on the air.
    pub fn septets(self) -> usize {
        match self {
            Self::Basic(_) => 1,
            Self::Extension(_) => 2,
        }
    }
}

/// Returns whether unpacked septets end in the middle of an escape sequence.
pub fn ends_in_escape(septets: &[u8]) -> bool {
    let final_escapes = septets.iter().rev().take_while(|code| **code == ESCAPE);
    !final_escapes.count().is_multiple_of(2)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn encode(tables: ShiftTables, text: &str) -> Vec<u8> {
        let mut septets = Vec::new();
        for c in text.chars() {
            tables.encode(c, &mut septets).unwrap();
        }
        septets
    }

    #[test]
    fn codes_are_those_of_the_standard() {
        let tables = ShiftTables::default();
        assert_eq!(
            hex::encode(encode(tables, "@£$_ A€{à")),
            "0001021120411b651b287f"
        );
        assert!(tables.code_of('`').is_none());
    }

    #[test]
    fn every_character_of_every_table_comes_back() {
        let national = Language::ALL
            .into_iter()
            .flat_map(ShiftTables::combinations);

        for tables in national.chain([ShiftTables::default()]) {
            let entries = tables.basic_table().iter().chain(tables.extension_table());
            let all: String = entries.filter(|c| **c != UNASSIGNED).collect();

            assert_eq!(tables.decode(&encode(tables, &all)), all, "{tables:?}");
            assert_eq!(ShiftTables::find(&tables.elements()), tables);
            assert!(tables.code_of(UNASSIGNED).is_none());
        }
    }
}
