//! The words, in many languages, with which a message introduces a password or a code.

/// The words for a secret that are recognised only as a whole word, because ordinary words
/// contain them.
const WORDS: &[&str] = &[
    "clave",
    "geslo",
    "hasla",
    "haslo",
    "hasła",
    "hasło",
    "heslo",
    "key",
    "khau",
    "khẩu",
    "mdp",
    "mã",
    "otp",
    "pass",
    "passe",
    "pin",
    "pw",
    "pwd",
    "sandi",
    "secret",
    "senha",
    "siri",
    "tan",
    "token",
    "пин",
    "cod",
    "codul",
    "kodu",
    "kodunuz",
    "kodas",
    "kods",
    "koden",
    "кода",
    "коду",
    "кодом",
];

/// The words for a secret that are also recognised at the end of a compound word, such as
/// `passcode` and `Bestätigungscode`.
const ENDINGS: &[&str] = &[
    "code", "codes", "kod", "kode", "kood", "koodi", "kód", "код",
];

/// The words for a secret that are recognised anywhere inside a word, so that their inflections
/// and compounds are recognised too.
const STEMS: &[&str] = &[
    "adgangskode",
    "codice",
    "codigo",
    "contrasena",
    "contraseña",
    "código",
    "geheimzahl",
    "jelsz",
    "kennwort",
    "losenord",
    "lozink",
    "lösenord",
    "nenosiri",
    "parol",
    "passord",
    "passphrase",
    "passwd",
    "password",
    "passwort",
    "salasana",
    "sifre",
    "wachtwoord",
    "şifre",
    "κωδικ",
    "лозинк",
    "парол",
];

/// The names in scripts that have no letter case. They count anywhere, because these scripts join
/// words or attach particles to them.
const CASELESS: &[&str] = &[
    // Chinese
    "密码",
    "密碼",
    "验证码",
    "驗證碼",
    "校验码",
    "动态码",
    "口令",
    // Japanese
    "パスワード",
    "コード",
    "暗証番号",
    "認証番号",
    // Korean
    "비밀번호",
    "인증번호",
    "암호",
    "코드",
    // Thai
    "รหัส",
    // Arabic and Persian
    "رمز",
    "المرور",
    "السر",
    "كود",
    "گذرواژه",
    // Hebrew
    "סיסמ",
    "קוד",
    // Hindi
    "पासवर्ड",
    "कोड",
    "ओटीपी",
];

/// Returns where the first name of a secret ends in a text without white space.
pub fn find_end(token: &str) -> Option<usize> {
    let caseless_ends = CASELESS
        .iter()
        .filter_map(|name| Some(token.find(name)? + name.len()));
    caseless_ends.chain(find_end_of_word(token)).min()
}

fn find_end_of_word(token: &str) -> Option<usize> {
    let is_boundary = |character: char| !character.is_lowercase() && !character.is_uppercase();

    let mut start = 0;
    for piece in token.split_inclusive(is_boundary) {
        let word = piece.trim_end_matches(is_boundary);
        if is_name(&word.to_lowercase()) {
            return Some(start + word.len());
        }
        start += piece.len();
    }
    None
}

fn is_name(word: &str) -> bool {
    WORDS.contains(&word)
        || ENDINGS.iter().any(|ending| word.ends_with(ending))
        || STEMS.iter().any(|stem| word.contains(stem))
}
