//! Keeps the code plain: no dense idioms, a comment at the top of each file, and one meaning for
//! each type's name.

use std::collections::BTreeMap;

use syn::visit::{self, Visit};
use syn::{Expr, ExprMethodCall, Item, Local, Pat};

use super::{SourceFile, source_files};

const TUPLE_BINDING: &str = "binds unrelated values as a tuple; write one `let` for each";
const FILTER_AS_IF: &str = "has `.filter(|_| ..)`; write an `if`";
const EXTEND_AS_IF: &str = "extends or chains with `condition.then(..)`; write an `if`";

/// Collects the dense idioms in one file. It cannot see into the arguments of macros.
#[derive(Default)]
struct DenseIdioms(Vec<&'static str>);

impl Visit<'_> for DenseIdioms {
    fn visit_local(&mut self, local: &Local) {
        if let Pat::Tuple(_) = local.pat
            && let Some(init) = &local.init
            && let Expr::Tuple(_) = *init.expr
        {
            self.0.push(TUPLE_BINDING);
        }
        visit::visit_local(self, local);
    }

    fn visit_expr_method_call(&mut self, call: &ExprMethodCall) {
        match call.args.first() {
            Some(Expr::Closure(closure))
                if call.method == "filter"
                    && matches!(closure.inputs.first(), Some(Pat::Wild(_))) =>
            {
                self.0.push(FILTER_AS_IF);
            }
            Some(Expr::MethodCall(argument))
                if (call.method == "extend" || call.method == "chain")
                    && (argument.method == "then" || argument.method == "then_some") =>
            {
                self.0.push(EXTEND_AS_IF);
            }
            _ => {}
        }
        visit::visit_expr_method_call(self, call);
    }
}

fn dense_idioms(file: &SourceFile) -> Vec<&'static str> {
    let mut idioms = DenseIdioms::default();
    idioms.visit_file(&file.syntax());
    idioms.0
}

/// Describes each name that more than one struct, enum, trait or type alias has.
fn repeated_type_names(files: &[SourceFile]) -> Vec<String> {
    let mut paths_by_name: BTreeMap<String, Vec<_>> = BTreeMap::new();
    for file in files {
        for item in file.syntax().items {
            let name = match item {
                Item::Struct(item) => item.ident,
                Item::Enum(item) => item.ident,
                Item::Trait(item) => item.ident,
                Item::Type(item) => item.ident,
                _ => continue,
            };
            let paths = paths_by_name.entry(name.to_string()).or_default();
            paths.push(&file.path);
        }
    }

    let mut repeated = Vec::new();
    for (name, paths) in paths_by_name {
        if paths.len() > 1 {
            repeated.push(format!("{name} is defined in {paths:?}"));
        }
    }
    repeated
}

#[test]
fn no_file_has_a_dense_idiom() {
    let mut found = Vec::new();
    for file in source_files() {
        for idiom in dense_idioms(&file) {
            found.push(format!("{} {idiom}", file.path.display()));
        }
    }
    assert!(found.is_empty(), "{found:#?}");
}

#[test]
fn each_dense_idiom_is_noticed_and_its_plain_neighbours_are_not() {
    let idioms_in = |code| dense_idioms(&SourceFile::new("a.rs", &format!("fn f() {{ {code} }}")));

    assert_eq!(idioms_in("let (a, b) = (x(), 2);"), [TUPLE_BINDING]);
    assert_eq!(idioms_in("g(|| a.filter(|_| b));"), [FILTER_AS_IF]);
    assert_eq!(idioms_in("a.extend(b.then_some(1));"), [EXTEND_AS_IF]);
    assert!(idioms_in("let (a, b) = split(); a.filter(|c| c.d); a.extend(b.iter());").is_empty());
}

#[test]
fn every_file_opens_with_what_it_is_for() {
    let mut files = source_files();
    files.retain(|file| !file.text.starts_with("//! "));
    let paths: Vec<_> = files.iter().map(|file| &file.path).collect();
    assert!(paths.is_empty(), "these need a `//!` comment: {paths:#?}");
}

#[test]
fn no_two_types_have_the_same_name() {
    let repeated = repeated_type_names(&source_files());
    assert!(repeated.is_empty(), "{repeated:#?}");
}

#[test]
fn a_name_that_two_files_define_is_noticed() {
    let files = [
        SourceFile::new("a.rs", "struct Entry; struct Other;"),
        SourceFile::new("b.rs", "pub enum Entry {}"),
    ];
    assert_eq!(
        repeated_type_names(&files),
        [r#"Entry is defined in ["a.rs", "b.rs"]"#]
    );
}
