//! What an ELM expression can refer to: other definitions, parameters and terminology.

use serde_json::Value;

use super::node::{items, text};

/// The name of a definition, in the same library or in one that it includes.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct ElmName {
    /// The local name of the included library, or `None` for the same library.
    pub library: Option<String>,
    pub name: String,
}

impl ElmName {
    /// A name in the same library.
    pub fn local(name: &str) -> Self {
        Self {
            library: None,
            name: name.to_owned(),
        }
    }

    pub(super) fn read(node: &Value) -> Option<Self> {
        Some(Self {
            library: text(node, "libraryName"),
            name: text(node, "name")?,
        })
    }
}

/// A code that a library declares, or that an expression spells out.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct ElmCode {
    pub code: String,
    pub display: Option<String>,
    /// The name under which the code's system is declared.
    pub system: Option<ElmName>,
}

impl ElmCode {
    /// Reads a code that a library declares.
    pub(super) fn read_declaration(node: &Value) -> Option<Self> {
        Some(Self {
            code: text(node, "id")?,
            display: text(node, "display"),
            system: ElmName::read(&node["codeSystem"]),
        })
    }

    /// Reads a code that is spelled out in an expression.
    fn read_literal(node: &Value) -> Option<Self> {
        Some(Self {
            code: text(node, "code")?,
            display: text(node, "display"),
            system: ElmName::read(&node["system"]),
        })
    }
}

/// One thing that an expression refers to.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum ElmReference {
    /// A named expression, or a function together with the number of arguments in the call.
    Statement(ElmName, Option<usize>),
    Parameter(ElmName),
    ValueSet(ElmName),
    CodeSystem(ElmName),
    /// A declared code.
    Code(ElmName),
    /// A code that is spelled out where it is used.
    Literal(ElmCode),
    /// A declared concept, which is a list of codes.
    Concept(ElmName),
}

impl ElmReference {
    /// The reference that a node is, if its `type` says that it is one.
    pub(super) fn read(node: &Value) -> Option<Self> {
        match node["type"].as_str()? {
            "ExpressionRef" => Some(Self::Statement(ElmName::read(node)?, None)),
            "FunctionRef" => {
                let arity = items(&node["operand"]).len();
                Some(Self::Statement(ElmName::read(node)?, Some(arity)))
            }
            "ParameterRef" => ElmName::read(node).map(Self::Parameter),
            "ValueSetRef" => ElmName::read(node).map(Self::ValueSet),
            "CodeSystemRef" => ElmName::read(node).map(Self::CodeSystem),
            "CodeRef" => ElmName::read(node).map(Self::Code),
            "ConceptRef" => ElmName::read(node).map(Self::Concept),
            "Code" => ElmCode::read_literal(node).map(Self::Literal),
            _ => None,
        }
    }

    /// The codes of a concept that is spelled out in an expression.
    pub(super) fn literals_in(concept: &Value) -> impl Iterator<Item = Self> {
        items(&concept["code"])
            .iter()
            .filter_map(ElmCode::read_literal)
            .map(Self::Literal)
    }
}
