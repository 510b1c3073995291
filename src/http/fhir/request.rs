use std::sync::Arc;

use actix_web::http::{Method, header};
use bytes::Bytes;

use super::Interaction;
use crate::config::Limit;
use crate::error::{Context, Error, Kind, Result};
use crate::fhir::{self, Input, Json, Members, Raw};
use crate::http::Call;
use crate::http::router::Parameters;
use crate::registry::Requester;
use crate::repository::{Base, Repository};
use crate::task::parsing;
use crate::text::{self, path_segment};

/// For callers who can only read, whose bodies are searches and batches of reads.
const MAX_BODY_OF_A_READER: u64 = 16 * 1024 * 1024;

/// One interaction's input.
pub struct Request<'a> {
    pub call: &'a Call<'a>,
    pub base: &'a Base,
    pub parameters: &'a Parameters,
    pub query: Vec<(String, String)>,
    /// JSON in UTF-8, or empty.
    pub body: Bytes,
    pub if_match: Option<String>,
    pub if_none_exist: Option<String>,
    pub wants_tarball: bool,
}

/// What a client wants back from a write.
#[derive(Clone, Copy, PartialEq)]
pub enum Return {
    Minimal,
    Representation,
    Outcome,
}

pub fn query_of(text: &str) -> Vec<(String, String)> {
    url::form_urlencoded::parse(text.as_bytes())
        .into_owned()
        .collect()
}

impl<'a> Request<'a> {
    pub async fn of(call: &'a Call<'a>, base: &'a Base, interaction: &Interaction) -> Result<Self> {
        let header = |name| {
            call.request
                .headers()
                .get(name)
                .map(|value| String::from_utf8_lossy(value.as_bytes()).into_owned())
        };
        let (if_match, if_none_exist) = (header("if-match"), header("if-none-exist"));
        let mut request = Self {
            call,
            base,
            parameters: &call.parameters,
            query: call.query_pairs().collect(),
            body: Bytes::new(),
            if_match,
            if_none_exist,
            wants_tarball: false,
        };
        request.choose_format(interaction.path.ends_with("/$package"))?;
        if interaction.method != Method::GET {
            Box::pin(request.take_body(interaction)).await?;
        }
        Ok(request)
    }

    /// Whatever a body is labelled, since curl calls JSON a form.
    async fn take_body(&mut self, interaction: &Interaction) -> Result<()> {
        let (limits, may_write) = (
            self.repository().limits,
            self.repository().check_write(self.call.caller(), self.base),
        );
        if self
            .call
            .header(header::CONTENT_ENCODING)
            .is_some_and(|coding| !coding.eq_ignore_ascii_case("identity"))
        {
            return Err(Error::new(
                Kind::UnsupportedMedia,
                "a compressed body is not taken; send it without Content-Encoding",
            ));
        }
        let body = match may_write {
            Err(refusal) if interaction.writes() => return Err(refusal),
            Err(refusal) if limits.of(Limit::FhirRequest) > MAX_BODY_OF_A_READER => {
                self.call.body_within(MAX_BODY_OF_A_READER, refusal).await?
            }
            _ => {
                self.call
                    .body_within(
                        limits.of(Limit::FhirRequest),
                        limits.exceeded(Limit::FhirRequest),
                    )
                    .await?
            }
        };
        if interaction.path.ends_with("/_search") {
            self.query.extend(query_of(text::decode(&body)?.trim()));
            return Ok(());
        }
        let length = body.len();
        let check = move || {
            let body = Bytes::from(body);
            let text = text::decode(&body)?;
            let text = text.trim();
            if text.starts_with('<') {
                return Err(Error::new(
                    Kind::UnsupportedMedia,
                    "it is XML, and this server takes only JSON; convert it",
                ));
            }
            if !text.is_empty() {
                Members::parse(&text::decode(&body)?)?;
                limits.check_depth(text)?;
            }
            let is_in_place = body.as_ptr_range().contains(&text.as_ptr());
            Ok(if is_in_place {
                body.slice_ref(text.as_bytes())
            } else {
                Bytes::copy_from_slice(text.as_bytes())
            })
        };
        self.body = parsing(length, check)
            .await
            .context(|| "the request's body")?;
        Ok(())
    }

    fn choose_format(&mut self, offers_tarball: bool) -> Result<()> {
        let asked = self
            .value("_format")
            .or_else(|| self.call.header(header::ACCEPT))
            .filter(|asked| !asked.is_empty());
        let asked = asked
            .unwrap_or("json")
            .to_ascii_lowercase()
            .replace("ndjson", "");
        let quality = |words: &[&str]| {
            let ranges = asked
                .split(',')
                .filter(|range| words.iter().any(|word| range.contains(word)));
            let stated = |range: &str| range.replace(' ', "").split_once(";q=")?.1.parse().ok();
            ranges
                .map(|range| stated(range).unwrap_or(1.0))
                .fold(0.0, f32::max)
        };
        let (json, any, tarball) = (
            quality(&["json"]),
            quality(&["*/*", "application/*"]),
            quality(&["gzip", "tgz"]),
        );
        self.wants_tarball = offers_tarball && tarball > json && tarball >= any;
        if self.wants_tarball || json.max(any) > 0.0 {
            return Ok(());
        }
        let fault = "this server speaks only JSON, and not XML or any other format; accept application/fhir+json, or add _format=json";
        Err(Error::new(Kind::NotAcceptable, fault))
    }

    pub fn repository(&self) -> &'a Arc<Repository> {
        &self.call.services.repository
    }

    pub fn requester(&self) -> &'a Requester {
        &self.call.requester
    }

    pub fn parameter(&self, key: &str) -> &'a str {
        self.parameters.get(key).unwrap_or_default()
    }

    pub fn value(&self, key: &str) -> Option<&str> {
        self.query
            .iter()
            .rfind(|(name, _)| name == key)
            .map(|(_, value)| value.trim())
    }

    pub fn header(&self, name: &str) -> Option<String> {
        self.call
            .header(name)
            .filter(|value| !value.is_empty())
            .map(str::to_owned)
    }

    /// It holds for the whole request, and so for each entry of a Bundle.
    pub fn manifest(&self) -> Option<String> {
        self.header("x-manifest")
    }

    /// The `versionId`s that `If-Match` names.
    pub fn expected_versions(&self) -> Vec<String> {
        let etags = self.if_match.iter().flat_map(|list| list.split(','));
        etags
            .map(|etag| {
                etag.trim()
                    .trim_start_matches("W/")
                    .trim_matches('"')
                    .to_owned()
            })
            .collect()
    }

    pub fn base_url(&self) -> String {
        match self.base {
            Base::Release(release) => format!("{}/fhir/{}", self.call.base(), release.name()),
            Base::Package(package) => format!(
                "{}/fhir/packages/{}/{}",
                self.call.base(),
                package.name,
                path_segment(package.selector.as_str())
            ),
        }
    }

    pub fn prefers(&self, key: &str, value: &str) -> bool {
        let preferences = self
            .call
            .request
            .headers()
            .get_all("prefer")
            .filter_map(|list| list.to_str().ok())
            .flat_map(|list| list.split([',', ';']));
        preferences
            .filter_map(|preference| preference.split_once('='))
            .any(|(name, asked)| {
                name.trim().eq_ignore_ascii_case(key)
                    && asked.trim().trim_matches('"').eq_ignore_ascii_case(value)
            })
    }

    pub fn wants_back(&self) -> Option<Return> {
        let choices = [
            ("minimal", Return::Minimal),
            ("representation", Return::Representation),
            ("OperationOutcome", Return::Outcome),
        ];
        choices
            .into_iter()
            .find(|(word, _)| self.prefers("return", word))
            .map(|(_, choice)| choice)
    }

    /// An operation's parameters, from the query and the body. A body that is no Parameters stands for the one
    /// parameter that `parameter_for` names for its type.
    pub async fn inputs(
        &self,
        parameter_for: fn(&str) -> Option<&'static str>,
    ) -> Result<fhir::Parameters> {
        let body = Json(self.body.clone());
        let read = move || {
            let resource_type = body.raw().members().trimmed("resourceType");
            if resource_type.as_deref() == Some("Parameters") {
                return fhir::Parameters::read(&body);
            }
            let (name, mut sole) = (
                resource_type.as_deref().and_then(parameter_for),
                fhir::Parameters::default(),
            );
            sole.add(
                name.ok_or_else(|| {
                    Error::invalid("the request's body must be a Parameters resource")
                })?,
                Input::Json(body),
            );
            Ok(sole)
        };
        let mut inputs = if self.body.is_empty() {
            fhir::Parameters::default()
        } else {
            parsing(self.body.len(), read).await?
        };
        self.query
            .iter()
            .for_each(|(name, value)| inputs.add_text(name, value));
        Ok(inputs)
    }

    /// The resource that an operation is given: the whole body, or the parameter of this name.
    pub fn sole_input(&self, name: &str) -> Result<Bytes> {
        let body = Raw(std::str::from_utf8(&self.body).map_err(Error::internal)?);
        let members = body.members();
        if members
            .text("resourceType")
            .is_none_or(|found| found != "Parameters")
        {
            return Ok(self.body.clone());
        }
        let parameters = members
            .get("parameter")
            .map(Raw::items)
            .unwrap_or_default()
            .into_iter()
            .map(Raw::members);
        let found = parameters
            .filter(|parameter| parameter.text("name").is_some_and(|found| found == name))
            .find_map(|parameter| parameter.get("resource"));
        found
            .map(|resource| self.body.slice_ref(resource.0.as_bytes()))
            .ok_or_else(|| {
                Error::invalid(format!(
                    "the parameter {name} is missing; give it a resource"
                ))
            })
    }
}
