//! The terminology service.

mod absent;
mod limits;
mod operations;
mod privacy;
mod real;
mod upstream;
mod versions;
