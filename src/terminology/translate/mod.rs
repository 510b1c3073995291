//! `$translate`: what concept maps give for a code, with the parameters of R5 or those of R4.

mod input;
mod maps;
mod translator;

use bytes::Bytes;
use input::{TranslationInput, read_dependencies};
use translator::Translator;

use super::prepared_request::PreparedRequest;
use crate::error::Result;

/// Runs `$translate`, and returns the JSON of its Parameters.
pub fn translate(request: &PreparedRequest<'_>) -> Result<Bytes> {
    let input = TranslationInput::read(&request.parameters)?;
    let named_map = maps::named_map(request)?;
    let dependencies = read_dependencies(&request.parameters)?;

    let mut translator = Translator::new(request.context(), &input, dependencies);
    for coding in &input.codings {
        if let Some(map) = &named_map {
            translator.apply(map, coding)?;
        } else {
            for map in maps::candidate_maps(request, coding, input.direction)? {
                translator.apply(&map, coding)?;
            }
        }
    }
    Ok(translator.finish())
}
