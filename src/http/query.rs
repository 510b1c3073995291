//! Reads typed parameters from a request's query. Names are matched whatever their case, and an
//! empty value counts as none.

use std::fmt::Display;
use std::str::FromStr;

use super::call::Call;
use crate::error::{Error, Result};
use crate::text::quote;

impl Call<'_> {
    /// Parses every value of a query parameter.
    pub fn query_all<T: FromStr<Err: Display>>(&self, key: &str) -> Result<Vec<T>> {
        let mut values = Vec::new();
        for (name, text) in self.query_pairs() {
            let text = text.trim();
            if !name.eq_ignore_ascii_case(key) || text.is_empty() {
                continue;
            }
            let value = text
                .parse()
                .map_err(|error| Error::invalid(format!("the parameter {key}: {error}")))?;
            values.push(value);
        }
        Ok(values)
    }

    /// Parses a query parameter. If it is repeated, the last value counts.
    pub fn query<T: FromStr<Err: Display>>(&self, key: &str) -> Result<Option<T>> {
        Ok(self.query_all(key)?.pop())
    }

    /// Parses a query parameter that is `true` or `false`, in any case.
    pub fn query_bool(&self, key: &str) -> Result<Option<bool>> {
        let Some(text) = self.query::<String>(key)? else {
            return Ok(None);
        };
        match text.to_ascii_lowercase().parse() {
            Ok(value) => Ok(Some(value)),
            Err(_) => Err(Error::invalid(format!(
                "the parameter {key} is {}; write true or false",
                quote(&text)
            ))),
        }
    }

    /// Like [`Self::query_bool`], for a parameter that is false when it is left out.
    pub fn query_flag(&self, key: &str) -> Result<bool> {
        Ok(self.query_bool(key)?.unwrap_or(false))
    }
}
