//! Replacing typographic punctuation, which the GSM alphabet lacks, with its ASCII likeness.

/// Returns the text with its curly quotes, dashes, special spaces and the like replaced.
///
/// Letters are never replaced. Nor are the zero-width joiners, which shape Indic and Arabic words.
pub fn replace(text: &str) -> String {
    let mut replaced = String::with_capacity(text.len());
    for c in text.chars() {
        match replacement(c) {
            Some(plain) => replaced.push_str(plain),
            None => replaced.push(c),
        }
    }
    replaced
}

fn replacement(c: char) -> Option<&'static str> {
    let plain = match c {
        '‘' | '’' | '‚' | '‛' | '‹' | '›' | '′' | 'ʼ' | '´' | '`' => "'",
        '“' | '”' | '„' | '‟' | '«' | '»' | '″' => "\"",
        // These code points are the hyphens, the dashes and the minus sign.
        '\u{2010}'..='\u{2015}' | '\u{2212}' => "-",
        '•' | '‣' | '◦' => "-",
        '…' => "...",
        // These code points are the fraction slash and the division slash.
        '\u{2044}' | '\u{2215}' => "/",
        // These code points are the tab, the no-break spaces and the spaces of special widths.
        '\t' | '\u{A0}' | '\u{2000}'..='\u{200A}' | '\u{202F}' | '\u{205F}' | '\u{3000}' => " ",
        // These code points are the line separator and the paragraph separator.
        '\u{2028}' | '\u{2029}' => "\n",
        // These code points are invisible: the soft hyphen, the zero-width space, the word joiner
        // and the byte order mark.
        '\u{AD}' | '\u{200B}' | '\u{2060}' | '\u{FEFF}' => "",
        _ => return None,
    };
    Some(plain)
}
