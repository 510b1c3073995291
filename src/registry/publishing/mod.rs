//! Publishing: every way in which users and feeds add, change and remove packages.

mod edit;
mod edited_document;
mod feed_import;
mod import;
mod publish;
mod receipt;
mod rules;
mod upload;

pub use edit::PackageEditor;
pub use edited_document::EditedDocument;
pub use feed_import::FeedImporter;
pub use import::{ImportMetadata, Importer};
pub use publish::Publisher;
pub use receipt::PublishReceipt;
pub use upload::{Upload, UploadReceiver};
