//! The parameters that decide a Bundle's type, its page, and the method of its requests.

use std::ops::Range;

use crate::error::{Error, Result};
use crate::operations::operation::PackageFormat;
use crate::operations::request::OperationRequest;

/// How a package is laid out as a Bundle. The default is one transaction of conditional creates.
#[derive(Default)]
pub struct BundleLayout {
    offset: usize,
    count: Option<usize>,
    requested_type: Option<PackageBundleType>,
    /// Whether a transaction updates resources by id, and does not create them by url.
    pub uses_put: bool,
}

/// The values of `Bundle.type` that a package can have.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum PackageBundleType {
    Transaction,
    Collection,
    /// A Bundle with a total and no entries, which is the answer to `count=0`.
    Searchset,
}

const REQUESTABLE_TYPES: [(&str, PackageBundleType); 2] = [
    ("transaction", PackageBundleType::Transaction),
    ("collection", PackageBundleType::Collection),
];

impl PackageBundleType {
    pub fn code(self) -> &'static str {
        match self {
            Self::Transaction => "transaction",
            Self::Collection => "collection",
            Self::Searchset => "searchset",
        }
    }
}

impl BundleLayout {
    /// Fails if the parameters contradict one another or the format.
    pub fn read(request: &OperationRequest, format: &PackageFormat) -> Result<Self> {
        let parameters = &request.parameters;
        let offset = parameters.count("offset")?.unwrap_or_default();
        let count = parameters.count("count")?;
        let requested_type = request.choice("bundleType", &REQUESTABLE_TYPES)?;
        let method_is_put = request.choice("requestMethod", &[("POST", false), ("PUT", true)])?;
        let use_put = parameters.flag("usePut")?;

        let is_paged = offset > 0 || count.is_some();
        if is_paged && requested_type == Some(PackageBundleType::Transaction) {
            return Err(Error::invalid(
                "a transaction is never paged; leave out bundleType, or count and offset",
            ));
        }
        if method_is_put.is_some() && use_put.is_some() && method_is_put != use_put {
            return Err(Error::invalid(
                "requestMethod and usePut disagree; keep one",
            ));
        }

        let uses_put = method_is_put.or(use_put);
        match format {
            PackageFormat::Tarball
                if is_paged || requested_type.is_some() || uses_put.is_some() =>
            {
                Err(Error::invalid(
                    "count, offset, bundleType and requestMethod are for a Bundle; \
                     leave them out for a tarball",
                ))
            }
            PackageFormat::Bundle { .. }
                if parameters.has("packageName") || parameters.has("packageVersion") =>
            {
                Err(Error::invalid(
                    "packageName and packageVersion are for a tarball; \
                     ask for one with Accept: application/gzip",
                ))
            }
            _ => Ok(Self {
                offset,
                count,
                requested_type,
                uses_put: uses_put.unwrap_or(false),
            }),
        }
    }

    /// The positions of the entries on the requested page, among `total` entries.
    pub fn page_range(&self, total: usize) -> Range<usize> {
        let start = self.offset.min(total);
        let end = match self.count {
            Some(count) => start.saturating_add(count).min(total),
            None => total,
        };
        start..end
    }

    /// Part of a package is never a transaction, since its references would not all resolve.
    pub fn bundle_type(&self, total: usize) -> PackageBundleType {
        if self.count == Some(0) {
            PackageBundleType::Searchset
        } else if self.page_range(total).len() < total {
            PackageBundleType::Collection
        } else {
            self.requested_type
                .unwrap_or(PackageBundleType::Transaction)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::operations::testing::request;

    fn read(parameters: &[(&str, &str)]) -> Result<BundleLayout> {
        let format = PackageFormat::Bundle {
            base_url: String::new(),
            server_url: String::new(),
        };
        BundleLayout::read(&request(parameters), &format)
    }

    #[test]
    fn a_page_ends_where_the_entries_do() {
        let layout = read(&[("offset", "2"), ("count", "3")]).unwrap();
        assert_eq!(layout.page_range(10), 2..5);
        assert_eq!(layout.page_range(4), 2..4);
        assert!(layout.page_range(1).is_empty());
    }

    #[test]
    fn only_a_whole_package_is_a_transaction() {
        let layout = read(&[("count", "3")]).unwrap();
        assert_eq!(layout.bundle_type(3), PackageBundleType::Transaction);
        assert_eq!(layout.bundle_type(4), PackageBundleType::Collection);
    }

    #[test]
    fn a_count_of_zero_asks_for_the_total() {
        let layout = read(&[("count", "0"), ("bundleType", "collection")]).unwrap();
        assert_eq!(layout.bundle_type(3), PackageBundleType::Searchset);
    }

    #[test]
    fn contradictory_parameters_are_refused() {
        assert!(read(&[("count", "1"), ("bundleType", "transaction")]).is_err());
        assert!(read(&[("requestMethod", "POST"), ("usePut", "true")]).is_err());
        assert!(read(&[("requestMethod", "put"), ("usePut", "true")]).is_ok());
    }

    #[test]
    fn parameters_of_the_other_format_are_refused() {
        assert!(read(&[("packageName", "a.b")]).is_err());
        assert!(BundleLayout::read(&request(&[("count", "1")]), &PackageFormat::Tarball).is_err());
    }
}
