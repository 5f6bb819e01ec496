//! Checks that the source keeps to the layers that `docs/architecture.md` describes.
//!
//! The tests read `src/` as text, and follow every path that starts with `crate::`, `super::` or
//! `self::`.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

/// A module's path below the crate root, such as `["engine", "inbound"]`.
type Module = Vec<String>;

/// The top-level modules, from the top layer down. Each may import only from the rows below its
/// own.
const LAYERS: &[&[&str]] = &[
    &["cli", "fuzz"],
    &["daemon"],
    &["config"],
    &["simulator"],
    &["web", "network"],
    &["api_types"],
    &["service"],
    &["engine"],
    &["store"],
    &["listen", "logging"],
    &["metrics", "tls"],
    &["model"],
];

/// The edges: the top-level modules that face the outside. They may not import `engine` or `store`,
/// and must reach them through a service.
const EDGES: &[&str] = &["web", "network", "simulator", "api_types"];

/// The submodules of `model`, one for each subject, from the top layer down. Each may import only
/// from those after it.
const MODEL_SUBJECTS: &[&str] = &[
    "routing",
    "messaging",
    "vvm",
    "mwi",
    "voicemail",
    "audio",
    "partner",
    "sms",
];

struct SourceFile {
    path: PathBuf,
    module: Module,
    /// The file's source text, without its comments.
    code: String,
}

/// One use of a path by a module. The path is resolved to start at the crate root.
struct Import {
    file: PathBuf,
    from: Module,
    to: Module,
}

fn source_files() -> Vec<SourceFile> {
    fn collect(folder: &Path, module: &Module, files: &mut Vec<SourceFile>) {
        for entry in std::fs::read_dir(folder).unwrap() {
            let path = entry.unwrap().path();
            let name = path.file_stem().unwrap().to_str().unwrap();
            let mut module = module.clone();
            if !["mod", "lib", "main"].contains(&name) {
                module.push(name.to_owned());
            }

            if path.is_dir() {
                collect(&path, &module, files);
            } else if path.extension().is_some_and(|extension| extension == "rs") {
                let text = std::fs::read_to_string(&path).unwrap();
                let lines = text
                    .lines()
                    .filter(|line| !line.trim_start().starts_with("//"));
                let code = lines.collect::<Vec<_>>().join("\n");
                files.push(SourceFile { path, module, code });
            }
        }
    }

    let mut files = Vec::new();
    collect(Path::new("src"), &Module::new(), &mut files);
    assert!(
        files.len() > 100,
        "only {} source files were found",
        files.len()
    );
    files
}

/// Reads a path or a `use` tree from the start of `text`, and adds each path in it to `paths`.
/// Returns the rest of the text.
fn read_tree<'a>(text: &'a str, mut prefix: Module, paths: &mut Vec<Module>) -> &'a str {
    let mut rest = text.trim_start();
    if let Some(mut list) = rest.strip_prefix('{') {
        loop {
            list = read_tree(list, prefix.clone(), paths);
            // Skip any `as Name`, up to the end of this item.
            let end = list.find([',', '}']).unwrap();
            let (separator, after) = list[end..].split_at(1);
            if separator == "}" {
                return after;
            }
            list = after;
        }
    }

    let length = rest.find(|c: char| !c.is_alphanumeric() && c != '_');
    let (name, after) = rest.split_at(length.unwrap_or(rest.len()));
    rest = after;
    match name {
        "crate" => prefix.clear(),
        "super" => drop(prefix.pop()),
        "self" | "" => {}
        name => prefix.push(name.to_owned()),
    }
    match rest.strip_prefix("::") {
        Some(rest) => read_tree(rest, prefix, paths),
        None => {
            paths.push(prefix);
            rest
        }
    }
}

/// Returns the absolute paths that `code` uses, if it is the text of `module`.
fn paths_in(code: &str, module: &Module) -> Vec<Module> {
    let mut paths = Vec::new();
    for root in ["crate::", "super::", "self::"] {
        for (start, _) in code.match_indices(root) {
            let before = &code[..start];
            // `pub(in crate::store)` imports nothing, and `super::super::` is one path.
            if !before.ends_with("(in ") && !before.ends_with("::") {
                read_tree(&code[start..], module.clone(), &mut paths);
            }
        }
    }
    paths
}

fn imports() -> Vec<Import> {
    let mut imports = Vec::new();
    for file in source_files() {
        // In the inline test module, `super` is the file's own module.
        let (code, tests) = file
            .code
            .split_once("\nmod tests {")
            .unwrap_or((&file.code, ""));
        let tests_module = [file.module.clone(), vec!["tests".to_owned()]].concat();

        for to in [paths_in(code, &file.module), paths_in(tests, &tests_module)].concat() {
            imports.push(Import {
                file: file.path.clone(),
                from: file.module.clone(),
                to,
            });
        }
    }
    imports
}

impl Import {
    fn describe(&self) -> String {
        format!("{} imports {}", self.file.display(), self.to.join("::"))
    }

    /// Returns where the paths `from` and `to` diverge: their common parent module, and the child
    /// of that parent that each path goes through.
    fn fork(&self) -> Option<(&[String], &str, &str)> {
        let depth = self
            .from
            .iter()
            .zip(&self.to)
            .position(|(from, to)| from != to)?;
        Some((&self.from[..depth], &self.from[depth], &self.to[depth]))
    }
}

fn assert_none(violations: BTreeSet<String>) {
    assert!(violations.is_empty(), "{violations:#?}");
}

#[test]
fn the_reader_of_imports_follows_lists_and_relative_paths() {
    let code = "use crate::a::{self, b::{C, D as E}}; fn f() { super::super::g::h() }";
    let module = ["x", "y", "z"].map(String::from).to_vec();

    let paths: Vec<String> = paths_in(code, &module)
        .iter()
        .map(|path| path.join("::"))
        .collect();

    assert_eq!(paths, ["a", "a::b::C", "a::b::D", "x::g::h"]);
}

#[test]
fn imports_point_down_the_layers() {
    let layer_of = |module: &str| {
        let layer = LAYERS.iter().position(|layer| layer.contains(&module));
        layer.unwrap_or_else(|| panic!("the module {module} has no place in LAYERS"))
    };

    let mut violations = BTreeSet::new();
    for import in imports() {
        if let Some(([], from, to)) = import.fork()
            && layer_of(from) >= layer_of(to)
        {
            violations.insert(import.describe());
        }
    }
    assert_none(violations);
}

#[test]
fn no_edge_imports_the_engine_or_the_store() {
    let mut violations = BTreeSet::new();
    for import in imports() {
        if let Some(([], from, "engine" | "store")) = import.fork()
            && EDGES.contains(&from)
        {
            violations.insert(import.describe());
        }
    }
    assert_none(violations);
}

#[test]
fn the_subjects_of_the_model_import_only_those_below_them() {
    // A file directly in `model/`, such as `id.rs`, ranks below all of `MODEL_SUBJECTS`.
    let rank_of = |name: &str| {
        MODEL_SUBJECTS
            .iter()
            .position(|subject| *subject == name)
            .unwrap_or(MODEL_SUBJECTS.len())
    };

    let mut violations = BTreeSet::new();
    for import in imports() {
        if let Some((parent, from, to)) = import.fork()
            && parent == ["model"]
            && rank_of(from) > rank_of(to)
        {
            violations.insert(import.describe());
        }
    }
    assert_none(violations);
}

/// A module may use what its parent defines, so only import cycles among sibling modules count.
#[test]
fn no_modules_import_each_other_in_a_circle() {
    let mut imported_siblings = BTreeMap::<Module, BTreeSet<Module>>::new();
    for import in imports() {
        if let Some((parent, from, to)) = import.fork() {
            let child = |name: &str| [parent, &[name.to_owned()]].concat();
            imported_siblings
                .entry(child(from))
                .or_default()
                .insert(child(to));
        }
    }

    let mut violations = BTreeSet::new();
    for (start, imported) in &imported_siblings {
        let mut reached = BTreeSet::new();
        let mut to_visit: Vec<&Module> = imported.iter().collect();
        while let Some(module) = to_visit.pop() {
            if reached.insert(module) {
                to_visit.extend(imported_siblings.get(module).into_iter().flatten());
            }
        }
        if reached.contains(start) {
            violations.insert(format!("{} is in a circle of imports", start.join("::")));
        }
    }
    assert_none(violations);
}

#[test]
fn only_the_store_contains_sql() {
    let signs_of_sql = [
        "tokio_postgres::",
        "rusqlite::",
        "INSERT INTO ",
        "DELETE FROM ",
        "statements!",
    ];

    let mut violations = BTreeSet::new();
    for file in source_files() {
        if !file.path.starts_with("src/store")
            && signs_of_sql.iter().any(|sign| file.code.contains(sign))
        {
            violations.insert(file.path.display().to_string());
        }
    }
    assert_none(violations);
}
