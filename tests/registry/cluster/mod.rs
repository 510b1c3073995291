//! Several nodes on one database and one blob store.

mod agreement;
mod clients;
mod duties;
mod outages;
mod set_up;
