//! Checks that no files import each other, directly or through others.
//!
//! A name that is re-exported counts as an import from the file that defines it. Unit tests are
//! left out. Calls of methods need no import, and so are not seen.

use std::collections::{BTreeMap, BTreeSet};

use syn::visit::{self, Visit};
use syn::{ItemMod, ItemUse, UseTree, Visibility};

use super::{SourceFile, source_files};

/// The segments of a path, as in `["store", "commit"]`. The crate's root has none.
type ModulePath = Vec<String>;
/// For each module, the other modules whose items it names.
type ImportGraph = BTreeMap<ModulePath, BTreeSet<ModulePath>>;

/// The paths in one file, as they are written there.
#[derive(Default)]
struct NamedPaths {
    /// The path behind each name that a `use` brings in, whether or not it is public.
    imports: BTreeMap<String, ModulePath>,
    /// Every path that the file itself uses, which a `pub use` alone does not.
    used: Vec<ModulePath>,
}

impl Visit<'_> for NamedPaths {
    fn visit_item_use(&mut self, item: &ItemUse) {
        let mut imports = BTreeMap::new();
        flatten(&item.tree, &[], &mut imports);
        if let Visibility::Inherited = item.vis {
            self.used.extend(imports.values().cloned());
        }
        self.imports.extend(imports);
    }

    fn visit_path(&mut self, path: &syn::Path) {
        let segments = path.segments.iter();
        self.used
            .push(segments.map(|segment| segment.ident.to_string()).collect());
        visit::visit_path(self, path);
    }

    /// `pub(super)` has a path, but imports nothing.
    fn visit_visibility(&mut self, _: &Visibility) {}

    /// A module within a file holds that file's tests.
    fn visit_item_mod(&mut self, _: &ItemMod) {}
}

/// Turns `a::{b, c::d}` into the names `b` and `d` with their whole paths.
fn flatten(tree: &UseTree, prefix: &[String], imports: &mut BTreeMap<String, ModulePath>) {
    let below = |name: &syn::Ident| [prefix, &[name.to_string()]].concat();
    match tree {
        UseTree::Path(path) => flatten(&path.tree, &below(&path.ident), imports),
        UseTree::Group(group) => {
            for item in &group.items {
                flatten(item, prefix, imports);
            }
        }
        UseTree::Name(name) if name.ident == "self" => {
            imports.insert(prefix.last().unwrap().clone(), prefix.to_vec());
        }
        UseTree::Name(name) => {
            imports.insert(name.ident.to_string(), below(&name.ident));
        }
        UseTree::Rename(rename) => {
            imports.insert(rename.rename.to_string(), below(&rename.ident));
        }
        UseTree::Glob(_) => {
            let glob = [prefix, &["*".to_owned()]].concat();
            imports.insert(glob.join("::"), glob);
        }
    }
}

fn module_path(file: &SourceFile) -> ModulePath {
    file.path
        .with_extension("")
        .iter()
        .map(|segment| segment.to_string_lossy().into_owned())
        .filter(|segment| segment != "mod" && segment != "lib")
        .collect()
}

/// The module that defines the item at `path`, as seen from the module `from`. It is `None` for a
/// path that names only a module.
fn defining_module(
    modules: &BTreeMap<ModulePath, NamedPaths>,
    from: &[String],
    path: &[String],
) -> Option<ModulePath> {
    let (first, rest) = path.split_first()?;
    let child = [from, &path[..1]].concat();
    match first.as_str() {
        "crate" => defining_module(modules, &[], rest),
        "self" => defining_module(modules, from, rest),
        "super" => defining_module(modules, &from[..from.len() - 1], rest),
        _ if modules.contains_key(&child) => defining_module(modules, &child, rest),
        _ => match modules.get(from)?.imports.get(first) {
            // In `use toml::toml`, the first `toml` is another crate and not the import itself.
            Some(import) if import[0] != *first => {
                defining_module(modules, from, &[import, rest].concat())
            }
            _ => Some(from.to_vec()),
        },
    }
}

fn import_graph(files: &[SourceFile]) -> ImportGraph {
    let mut modules = BTreeMap::new();
    for file in files {
        let mut paths = NamedPaths::default();
        paths.visit_file(&file.syntax());
        modules.insert(module_path(file), paths);
    }

    let mut graph = ImportGraph::new();
    for (module, paths) in &modules {
        let imported = graph.entry(module.clone()).or_default();
        for path in &paths.used {
            imported.extend(defining_module(&modules, module, path));
        }
        imported.remove(module);
    }
    graph
}

/// The shortest chain of imports that leads from a module back to itself, as in `a -> b -> a`.
fn cycle_through(graph: &ImportGraph, start: &ModulePath) -> Option<String> {
    let mut seen = BTreeSet::new();
    let mut chains = std::collections::VecDeque::from([vec![start]]);
    while let Some(chain) = chains.pop_front() {
        for next in &graph[*chain.last().unwrap()] {
            let longer = [chain.as_slice(), &[next]].concat();
            if next == start {
                let names: Vec<_> = longer.iter().map(|module| module.join("::")).collect();
                return Some(names.join(" -> "));
            }
            if seen.insert(next) {
                chains.push_back(longer);
            }
        }
    }
    None
}

fn cycles(files: &[SourceFile]) -> Vec<String> {
    let graph = import_graph(files);
    graph
        .keys()
        .filter_map(|module| cycle_through(&graph, module))
        .collect()
}

#[test]
fn no_files_import_each_other() {
    let cycles = cycles(&source_files());
    assert!(cycles.is_empty(), "{cycles:#?}");
}

#[test]
fn a_cycle_is_noticed_through_a_re_export_and_without_a_use() {
    let files = |last: &str| {
        [
            SourceFile::new("lib.rs", "mod a; mod c;"),
            SourceFile::new("a/mod.rs", "mod b; pub use b::{B, g};"),
            SourceFile::new("a/b.rs", "pub struct B; pub fn g() { crate::c::f() }"),
            SourceFile::new("c.rs", last),
        ]
    };

    assert_eq!(cycles(&files("pub fn f() {}")), [""; 0]);
    assert_eq!(
        cycles(&files("use super::a::B; pub fn f() {}")),
        ["a::b -> c -> a::b", "c -> a::b -> c"]
    );
}
