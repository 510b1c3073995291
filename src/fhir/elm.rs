//! CQL's compiled form, ELM, reduced to what each definition refers to and retrieves.

use std::collections::HashMap;

use base64::Engine;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use serde_json::Value;

use super::{Canonical, Members, Raw, json};
use crate::error::{Error, Result};

const BASE64: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::STANDARD,
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
);
/// Five times the largest real one. Its tree takes many times as much memory while it is read.
const MAX_BYTES: usize = 32 * 1024 * 1024;

// RENAME: ElmLibrary
#[derive(Default)]
pub struct Elm {
    /// By local name. The url is the include's path.
    pub includes: HashMap<String, Canonical>,
    /// A function may have several.
    pub statements: HashMap<String, Vec<Definition>>,
    /// The names of the statements that are no functions, in their order.
    pub expressions: Vec<String>,
    pub parameters: HashMap<String, Definition>,
    pub value_sets: HashMap<String, Canonical>,
    pub code_systems: HashMap<String, Canonical>,
    pub codes: HashMap<String, Code>,
    pub concepts: HashMap<String, Vec<Name>>,
    /// Roughly, in bytes.
    pub weight: usize,
}

// RENAME: ElmDefinition
#[derive(Default)]
pub struct Definition {
    /// `None` unless it is a function.
    pub arity: Option<usize>,
    pub uses: Vec<Use>,
    pub retrieves: Vec<Retrieve>,
    /// As FHIR calls it, where the compiler has said.
    pub fhir_type: Option<String>,
    pub is_list: bool,
}

// RENAME: ElmName
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Name {
    /// The local name of an include.
    pub library: Option<String>,
    pub name: String,
}

// RENAME: ElmCode
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Code {
    pub code: String,
    pub display: Option<String>,
    pub system: Option<Name>,
}

// RENAME: ElmReference
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Use {
    /// With the number of its arguments, if it is a call.
    Statement(Name, Option<usize>),
    Parameter(Name),
    ValueSet(Name),
    CodeSystem(Name),
    Code(Name),
    Literal(Code),
    Concept(Name),
}

// RENAME: ElmRetrieve
pub struct Retrieve {
    pub data_type: String,
    pub profile: Option<String>,
    /// A path, and the value set or the codes that it must be among.
    // RENAME: code_filters
    pub by_code: Vec<ElmCodeFilter>,
    #[deprecated(note = "use by_code, whose items have path and constants")]
    pub code_filters: Vec<(String, Vec<Use>)>,
    /// A path, and the parameter that it must lie within.
    // RENAME: date_filters
    pub by_date: Vec<ElmDateFilter>,
    #[deprecated(note = "use by_date, whose items have path and parameter")]
    pub date_filters: Vec<(String, Name)>,
}

pub struct ElmCodeFilter {
    pub path: String,
    pub constants: Vec<Use>,
}

pub struct ElmDateFilter {
    pub path: String,
    pub parameter: Name,
}

impl Elm {
    /// `None` for a Library that has no ELM in JSON.
    pub fn of(library: &Members<'_>) -> Result<Option<Self>> {
        let is_elm =
            |content: &Members<'_>| media_type(content).starts_with("application/elm+json");
        let mut attachments = library
            .items("content")
            .into_iter()
            .map(Raw::members)
            .filter(is_elm);
        let Some(data) = attachments.find_map(|attachment| attachment.text("data")) else {
            return Ok(None);
        };
        let data: String = data.split_ascii_whitespace().collect();
        if data.trim_end_matches('=').len() * 3 / 4 > MAX_BYTES {
            return Err(Error::invalid("it is larger than the limit of 32 MB"));
        }
        let bytes = BASE64.decode(data);
        let tree = json::parse(&crate::text::decode(
            &bytes.map_err(|_| Error::invalid("it is not base64"))?,
        )?)?;
        let library = tree.get("library").filter(|library| library.is_object());
        library
            .map(Self::read)
            .map(Some)
            .ok_or_else(|| Error::invalid("it has no member \"library\""))
    }

    fn read(library: &Value) -> Self {
        let section = |key: &str| {
            items(&library[key]["def"])
                .iter()
                .filter_map(|def| Some((text(def, "name")?, def)))
        };
        let located = |def: &Value, key| Some(with_version(&text(def, key)?, def));
        let mut elm = Self {
            includes: items(&library["includes"]["def"])
                .iter()
                .filter_map(|def| Some((text(def, "localIdentifier")?, located(def, "path")?)))
                .collect(),
            parameters: section("parameters")
                .map(|(name, def)| (name, Definition::read(def)))
                .collect(),
            value_sets: section("valueSets")
                .filter_map(|(name, def)| Some((name, located(def, "id")?)))
                .collect(),
            code_systems: section("codeSystems")
                .filter_map(|(name, def)| Some((name, located(def, "id")?)))
                .collect(),
            codes: section("codes")
                .filter_map(|(name, def)| Some((name, Code::read(def, "id", "codeSystem")?)))
                .collect(),
            concepts: section("concepts")
                .map(|(name, def)| {
                    (
                        name,
                        items(&def["code"]).iter().filter_map(Name::read).collect(),
                    )
                })
                .collect(),
            ..Self::default()
        };
        elm.weight = 256
            * (elm.value_sets.len() + elm.codes.len() + elm.concepts.len() + elm.includes.len());
        for (name, def) in section("statements") {
            let definition = Definition::read(def);
            elm.weight += 256 * (1 + definition.uses.len() + definition.retrieves.len());
            elm.expressions
                .extend(definition.arity.is_none().then(|| name.clone()));
            elm.statements.entry(name).or_default().push(definition);
        }
        elm
    }
}

/// In lower case.
pub fn media_type(attachment: &Members<'_>) -> String {
    attachment
        .trimmed("contentType")
        .unwrap_or_default()
        .to_ascii_lowercase()
}

impl Definition {
    fn read(def: &Value) -> Self {
        let is_function = def["type"] == "FunctionDef" || def.get("operand").is_some();
        let stated = ["parameterTypeSpecifier", "resultTypeSpecifier"]
            .iter()
            .find_map(|key| def.get(key));
        let stated = stated
            .or_else(|| def.get("parameterType"))
            .or_else(|| def.get("resultTypeName"));
        let element = stated.and_then(|stated| stated.get("elementType"));
        let mut definition = Self {
            arity: is_function.then(|| items(&def["operand"]).len()),
            fhir_type: element.or(stated).and_then(fhir_type),
            is_list: element.is_some(),
            ..Self::default()
        };
        let mut open = vec![&def["expression"], &def["default"]];
        while let Some(node) = open.pop() {
            match node {
                Value::Array(nodes) => open.extend(nodes.iter().rev()),
                Value::Object(members) => {
                    definition.note(node);
                    open.extend(
                        members
                            .iter()
                            .rev()
                            .filter(|(key, _)| *key != "annotation")
                            .map(|(_, inner)| inner),
                    );
                }
                _ => {}
            }
        }
        definition
    }

    fn note(&mut self, node: &Value) {
        self.uses.extend(Use::read(node));
        // These references seldom say what they are.
        match node["type"].as_str() {
            Some("InValueSet" | "AnyInValueSet") => self
                .uses
                .extend(Name::read(&node["valueset"]).map(Use::ValueSet)),
            Some("InCodeSystem" | "AnyInCodeSystem") => self
                .uses
                .extend(Name::read(&node["codesystem"]).map(Use::CodeSystem)),
            Some("Concept") => self.uses.extend(literals(node)),
            Some("Retrieve") => self.retrieves.extend(Retrieve::read(node)),
            _ => {}
        }
    }
}

impl Use {
    fn read(node: &Value) -> Option<Self> {
        let name = || Name::read(node);
        Some(match node["type"].as_str()? {
            "ExpressionRef" => Self::Statement(name()?, None),
            "FunctionRef" => Self::Statement(name()?, Some(items(&node["operand"]).len())),
            "ParameterRef" => Self::Parameter(name()?),
            "ValueSetRef" => Self::ValueSet(name()?),
            "CodeSystemRef" => Self::CodeSystem(name()?),
            "CodeRef" => Self::Code(name()?),
            "ConceptRef" => Self::Concept(name()?),
            "Code" => Self::Literal(Code::read(node, "code", "system")?),
            _ => return None,
        })
    }

    /// The terminology that an expression stands for. `None` if only running it would tell.
    fn constants(node: &Value) -> Option<Vec<Self>> {
        let all = |nodes: &Value| {
            Some(
                items(nodes)
                    .iter()
                    .map(Self::constants)
                    .collect::<Option<Vec<_>>>()?
                    .concat(),
            )
        };
        match (node["type"].as_str()?, Self::read(node)) {
            (_, Some(Self::Statement(..) | Self::Parameter(_) | Self::CodeSystem(_))) => None,
            (_, Some(constant)) => Some(vec![constant]),
            ("ToList" | "ToConcept" | "As" | "ExpandValueSet" | "Union", _) => {
                all(&node["operand"])
            }
            ("List", _) => all(&node["element"]),
            ("Concept", _) => Some(literals(node).collect()),
            ("Property", _) if node["path"] == "codes" => Self::constants(&node["source"]),
            _ => None,
        }
    }
}

impl Retrieve {
    fn read(node: &Value) -> Option<Self> {
        let filters = |list: &str, property: &str, value: &str| {
            let listed = items(&node[list])
                .iter()
                .map(|filter| (text(filter, "property"), &filter["value"]));
            Vec::from_iter(
                [(text(node, property), &node[value])]
                    .into_iter()
                    .chain(listed),
            )
        };
        let parameter =
            |range: &Value| Name::read(range).filter(|_| range["type"] == "ParameterRef");
        let (codes, dates) = (
            filters("codeFilter", "codeProperty", "codes"),
            filters("dateFilter", "dateProperty", "dateRange"),
        );
        Some(Self {
            data_type: without_namespace(node["dataType"].as_str()?).to_owned(),
            profile: text(node, "templateId"),
            by_code: codes
                .iter()
                .filter_map(|(path, codes)| {
                    Some(ElmCodeFilter {
                        path: path.clone()?,
                        constants: Use::constants(codes)?,
                    })
                })
                .collect(),
            by_date: dates
                .iter()
                .filter_map(|(path, range)| {
                    Some(ElmDateFilter {
                        path: path.clone()?,
                        parameter: parameter(range)?,
                    })
                })
                .collect(),
            code_filters: codes
                .into_iter()
                .filter_map(|(path, codes)| Some((path?, Use::constants(codes)?)))
                .collect(),
            date_filters: dates
                .into_iter()
                .filter_map(|(path, range)| Some((path?, parameter(range)?)))
                .collect(),
        })
    }
}

impl Name {
    pub fn local(name: &str) -> Self {
        Self {
            library: None,
            name: name.to_owned(),
        }
    }

    fn read(node: &Value) -> Option<Self> {
        Some(Self {
            library: text(node, "libraryName"),
            name: text(node, "name")?,
        })
    }
}

impl Code {
    fn read(node: &Value, code_key: &str, system_key: &str) -> Option<Self> {
        Some(Self {
            code: text(node, code_key)?,
            display: text(node, "display"),
            system: Name::read(&node[system_key]),
        })
    }
}

fn literals(concept: &Value) -> impl Iterator<Item = Use> {
    items(&concept["code"])
        .iter()
        .filter_map(|code| Code::read(code, "code", "system"))
        .map(Use::Literal)
}

fn with_version(url: &str, def: &Value) -> Canonical {
    let Canonical { url, version } = Canonical::parse(url);
    Canonical::new(&url, def["version"].as_str().or(version.as_deref()))
}

/// Of a type's name or specifier, as the guide Using CQL with FHIR maps them.
fn fhir_type(stated: &Value) -> Option<String> {
    if let Some(point) = stated.get("pointType") {
        let is_time = matches!(fhir_type(point)?.as_str(), "date" | "dateTime" | "time");
        return Some(if is_time { "Period" } else { "Range" }.to_owned());
    }
    let name = stated.as_str().or(stated["name"].as_str())?;
    let Some(own) = name.strip_prefix("{urn:hl7-org:elm-types:r1}") else {
        return Some(without_namespace(name).to_owned());
    };
    let mapped = match own {
        "Boolean" => "boolean",
        "Integer" => "integer",
        "Decimal" => "decimal",
        "String" | "Long" => "string",
        "Date" => "date",
        "DateTime" => "dateTime",
        "Time" => "time",
        "Code" => "Coding",
        "Concept" => "CodeableConcept",
        "Quantity" | "Ratio" => own,
        _ => return None,
    };
    Some(mapped.to_owned())
}

fn without_namespace(name: &str) -> &str {
    name.rsplit('}').next().unwrap_or(name)
}

fn text(node: &Value, key: &str) -> Option<String> {
    node[key].as_str().map(str::to_owned)
}

/// A lone object counts as a list of one.
fn items(value: &Value) -> &[Value] {
    match value {
        Value::Array(items) => items,
        Value::Object(_) => std::slice::from_ref(value),
        _ => &[],
    }
}
