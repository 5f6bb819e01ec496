//! Checks that the manual's links lead somewhere: to a file, to a heading, or to a test.

use std::path::{Path, PathBuf};

/// A Markdown link that stays inside the repository.
struct Link {
    page: PathBuf,
    text: String,
    file: PathBuf,
    anchor: Option<String>,
}

fn pages() -> Vec<PathBuf> {
    let mut pages = Vec::new();
    for folder in [".", "docs"] {
        for entry in std::fs::read_dir(folder).unwrap() {
            let path = entry.unwrap().path();
            if path.extension().is_some_and(|extension| extension == "md") {
                pages.push(path);
            }
        }
    }
    pages
}

/// Returns a page's text without its fenced code blocks.
fn prose_of(page: &Path) -> String {
    let text = std::fs::read_to_string(page).unwrap();
    text.split("```").step_by(2).collect()
}

fn links() -> Vec<Link> {
    let mut links = Vec::new();
    for page in pages() {
        let prose = prose_of(&page);
        for (middle, _) in prose.match_indices("](") {
            let text = prose[..middle].rsplit('[').next().unwrap();
            let target = prose[middle + "](".len()..].split(')').next().unwrap();
            if target.contains("://") {
                continue;
            }

            let (path, anchor) = match target.split_once('#') {
                Some((path, anchor)) => (path, Some(anchor.to_owned())),
                None => (target, None),
            };
            let file = if path.is_empty() {
                page.clone()
            } else {
                page.with_file_name(path)
            };
            links.push(Link {
                page: page.clone(),
                text: text.to_owned(),
                file,
                anchor,
            });
        }
    }
    assert!(links.len() > 100, "only {} links were found", links.len());
    links
}

/// Returns the anchor of each heading, as GitHub makes them.
fn anchors_of(page: &Path) -> Vec<String> {
    let mut anchors = Vec::new();
    for line in prose_of(page).lines().filter(|line| line.starts_with('#')) {
        let heading = line
            .trim_start_matches('#')
            .trim()
            .to_lowercase()
            .replace(' ', "-");
        anchors.push(heading.replace(|c: char| !c.is_alphanumeric() && c != '-' && c != '_', ""));
    }
    anchors
}

#[test]
fn every_link_leads_to_a_file_and_to_its_heading() {
    let mut broken = Vec::new();
    for Link {
        page, file, anchor, ..
    } in links()
    {
        if !file.exists() {
            broken.push(format!("{}: {}", page.display(), file.display()));
        } else if let Some(anchor) = anchor
            && !anchors_of(&file).contains(&anchor)
        {
            broken.push(format!("{}: {}#{anchor}", page.display(), file.display()));
        }
    }
    assert!(broken.is_empty(), "{broken:#?}");
}

/// A link to a Rust file whose text is one `snake_case` name cites a function in that file.
#[test]
fn every_cited_test_exists() {
    let mut missing = Vec::new();
    for Link {
        page, text, file, ..
    } in links()
    {
        let name = text.trim_matches('`');
        let is_name =
            name.contains('_') && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
        if !is_name || file.extension().is_none_or(|extension| extension != "rs") {
            continue;
        }

        let source = std::fs::read_to_string(&file).unwrap_or_default();
        if !source.contains(&format!("fn {name}(")) {
            missing.push(format!("{}: {name} in {}", page.display(), file.display()));
        }
    }
    assert!(missing.is_empty(), "{missing:#?}");
}
