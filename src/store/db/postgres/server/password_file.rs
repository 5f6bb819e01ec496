//! PostgreSQL's password file, `~/.pgpass` (PostgreSQL manual, libpq, "The Password File").
//!
//! Each line is `host:port:database:user:password`. A `*` in one of the first four fields matches
//! anything, and a backslash escapes the next character.

use std::fs;
use std::io::{self, ErrorKind};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

/// The permission bits that give a file's group or other users any access.
const ACCESS_BY_OTHERS: u32 = 0o077;

/// The values that the first four fields of a line must match.
pub struct Login<'a> {
    pub host: &'a str,
    pub port: u16,
    pub database: &'a str,
    pub user: &'a str,
}

/// The text of a password file.
pub struct PasswordFile(String);

impl PasswordFile {
    /// Reads the file at `path`. A missing file has no lines, and a file that other users can
    /// access is an error.
    pub fn read(path: &Path) -> io::Result<Self> {
        let metadata = match fs::metadata(path) {
            Ok(metadata) => metadata,
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Self(String::new())),
            Err(error) => return Err(error),
        };
        if metadata.is_file() && metadata.permissions().mode() & ACCESS_BY_OTHERS != 0 {
            return Err(io::Error::other(
                "other users can access it; run `chmod 600` on it",
            ));
        }

        let bytes = fs::read(path)?;
        Ok(Self(String::from_utf8_lossy(&bytes).into_owned()))
    }

    /// Returns the password of the first line that matches `login`.
    pub fn find(&self, login: &Login) -> Option<String> {
        self.0
            .lines()
            .filter(|line| !line.starts_with('#'))
            .find_map(|line| password_if_matching(line, login))
    }
}

fn password_if_matching(line: &str, login: &Login) -> Option<String> {
    let port = login.port.to_string();

    let mut rest = line;
    for wanted in [login.host, &port, login.database, login.user] {
        let (field, after) = split_at_unescaped_colon(rest)?;
        if field != "*" && unescape(field) != wanted {
            return None;
        }
        rest = after;
    }
    Some(unescape(rest))
}

fn split_at_unescaped_colon(text: &str) -> Option<(&str, &str)> {
    let mut is_escaped = false;
    for (position, character) in text.char_indices() {
        if character == ':' && !is_escaped {
            return Some((&text[..position], &text[position + 1..]));
        }
        is_escaped = character == '\\' && !is_escaped;
    }
    None
}

fn unescape(field: &str) -> String {
    let mut text = String::new();
    let mut characters = field.chars();
    while let Some(character) = characters.next() {
        if character == '\\' {
            text.extend(characters.next());
        } else {
            text.push(character);
        }
    }
    text
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn find(text: &str, host: &str, user: &str) -> Option<String> {
        let login = Login {
            host,
            port: 5432,
            database: "sms",
            user,
        };
        PasswordFile(text.to_owned()).find(&login)
    }

    #[test]
    fn the_first_line_that_matches_gives_the_password() {
        let text = "#*:*:*:*:comment\n\
                    a line without fields\n\
                    db:5433:sms:ann:other port\n\
                    db:5432:mail:ann:other database\n\
                    db:5432:sms:ann:with:colon\r\n\
                    \\:\\:1:*:*:ann:by IPv6\n\
                    *:*:*:ann:anywhere";

        assert_eq!(find(text, "db", "ann").unwrap(), "with:colon");
        assert_eq!(find(text, "::1", "ann").unwrap(), "by IPv6");
        assert_eq!(find(text, "other", "ann").unwrap(), "anywhere");
        assert_eq!(find(text, "db", "bob"), None);
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn an_escaped_user_and_password_are_read_as_they_were(
            user in r"([:\\*]|\PC){0,8}",
            password in r"([:\\*]|\PC){0,8}",
        ) {
            let escape = |text: &str| text.replace('\\', r"\\").replace(':', r"\:");
            let line = format!("db:*:sms:{}:{}", escape(&user), escape(&password));

            prop_assert_eq!(find(&line, "db", &user), Some(password));
        }
    }
}
