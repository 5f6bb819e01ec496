//! Reading the files in `tests/fixtures`.

use std::path::{Path, PathBuf};

/// The full path of a file or folder in `tests/fixtures`.
pub fn fixture_path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/fixtures")
        .join(name)
}

pub fn read_fixture(name: &str) -> String {
    std::fs::read_to_string(fixture_path(name)).unwrap()
}

/// Reads a fixture, and replaces each `{{NAME}}` in it. Every placeholder must have a value.
pub fn fill_fixture(name: &str, values: &[(&str, &str)]) -> String {
    let mut text = read_fixture(name);
    for (placeholder, value) in values {
        text = text.replace(&["{{", placeholder, "}}"].concat(), value);
    }
    assert!(!text.contains("{{"), "{text}");
    text
}

/// The sorted names of the files in a folder of the fixtures, without their extensions.
pub fn fixture_names(folder: &str) -> Vec<String> {
    let mut names = Vec::new();
    for entry in std::fs::read_dir(fixture_path(folder)).unwrap() {
        let path = entry.unwrap().path();
        names.push(path.file_stem().unwrap().to_str().unwrap().to_owned());
    }
    names.sort();
    names
}
