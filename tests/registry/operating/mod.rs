pub mod backups;
mod monitoring;
mod repairs;
mod settings;
