//! `$package`, `$data-requirements` and `$license-requirements`.

mod bundles;
mod endpoints;
mod paths;
mod real;
mod requirements;
mod tarballs;
mod versions;
