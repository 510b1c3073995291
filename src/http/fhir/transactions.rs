//! Runs the Bundles that are posted to a base: `transaction`, `collection` and `batch`.

use super::interaction::InteractionAction;
use super::posted_bundle::{EntryRouter, PostedBundle, PostedBundleType, RoutedEntry};
use super::request::FhirRequest;
use super::response::FhirResponse;
use super::response_bundle::ResponseBundle;
use super::writes;
use crate::error::{Error, ErrorKind, Result};
use crate::repository::{ResourceWrite, WriteMethod};

/// Runs the Bundle in the request's body. `router` matches its entries to their interactions.
pub async fn process(
    request: &FhirRequest<'_>,
    router: &'static EntryRouter,
) -> Result<FhirResponse> {
    let bundle = PostedBundle::read(request, request.body.clone(), router).await?;
    match bundle.bundle_type {
        PostedBundleType::Batch => batch(request, bundle).await,
        PostedBundleType::Transaction | PostedBundleType::Collection => {
            transaction(request, bundle).await
        }
    }
}

/// Runs CRMI's `$publish`: a transaction that begins with its ImplementationGuide.
pub async fn publish(
    request: &FhirRequest<'_>,
    router: &'static EntryRouter,
) -> Result<FhirResponse> {
    let text = request.resource_parameter("bundle")?;
    let bundle = PostedBundle::read(request, text, router).await?;

    let begins_with_guide = match bundle.entries.first() {
        Some(Ok(entry)) => entry.path_parameters.get("type") == Some("ImplementationGuide"),
        // The transaction will fail with this entry's own error, which says more.
        Some(Err(_)) => true,
        None => false,
    };
    if bundle.bundle_type == PostedBundleType::Batch || !begins_with_guide {
        return Err(Error::new(
            ErrorKind::Refused,
            "$publish takes a transaction whose first entry is the ImplementationGuide; post any \
             other Bundle to the base",
        ));
    }
    transaction(request, bundle).await
}

/// Runs each entry by itself, so that one can fail while the others succeed.
async fn batch(outer: &FhirRequest<'_>, bundle: PostedBundle) -> Result<FhirResponse> {
    let mut responses = ResponseBundle::default();
    for entry in bundle.entries {
        let result = match entry {
            Ok(entry) => run_batch_entry(outer, entry).await,
            Err(error) => Err(error),
        };
        responses.add(outer, result).await?;
    }
    responses.finish("batch-response")
}

async fn run_batch_entry(outer: &FhirRequest<'_>, entry: RoutedEntry) -> Result<FhirResponse> {
    let request = entry.to_request(outer);
    match entry.interaction.action {
        // Within a Bundle, a written resource is sent back only if the client asks for it.
        InteractionAction::Write(to_write) => {
            writes::apply(&request, to_write(&request)?, None).await
        }
        _ => entry.interaction.run(&request).await,
    }
}

/// Makes all the writes as one change, and then runs the reads. If any entry fails, so do all.
async fn transaction(outer: &FhirRequest<'_>, bundle: PostedBundle) -> Result<FhirResponse> {
    let mut entries = Vec::with_capacity(bundle.entries.len());
    for (index, entry) in bundle.entries.into_iter().enumerate() {
        entries.push(entry.map_err(|error| at_entry(index, error))?);
    }
    let writes = collect_writes(outer, &entries)?;

    // Reads come after the writes, when it is too late to fail, so they are tried before as well.
    for (index, entry) in entries.iter().enumerate() {
        if matches!(entry.interaction.action, InteractionAction::Read(_)) {
            let tried = try_read(outer, entry, &writes).await;
            tried.map_err(|error| at_entry(index, error))?;
        }
    }

    let methods: Vec<WriteMethod> = writes.iter().map(|write| write.method).collect();
    let written = if writes.is_empty() {
        Vec::new()
    } else {
        let caller = outer.call.caller();
        outer.repository().write(caller, outer.base, writes).await?
    };

    let mut write_results = methods.into_iter().zip(written);
    let mut responses = ResponseBundle::default();
    for entry in &entries {
        let is_write = matches!(entry.interaction.action, InteractionAction::Write(_));
        let result = if is_write && let Some((method, written)) = write_results.next() {
            writes::response(outer, method, written, outer.return_preference()).await
        } else {
            entry.interaction.run(&entry.to_request(outer)).await
        };
        responses.add(outer, result).await?;
    }
    responses.finish("transaction-response")
}

/// The writes that a transaction's entries ask for, in their order.
fn collect_writes(outer: &FhirRequest<'_>, entries: &[RoutedEntry]) -> Result<Vec<ResourceWrite>> {
    let mut writes = Vec::new();
    for (index, entry) in entries.iter().enumerate() {
        match entry.interaction.action {
            InteractionAction::Write(to_write) => {
                let request = entry.to_request(outer);
                let mut write = to_write(&request).map_err(|error| at_entry(index, error))?;
                write.entry_index = Some(index);
                write.full_url = entry.full_url.clone();
                writes.push(write);
            }
            InteractionAction::Lifecycle(_) => {
                let error = Error::invalid(
                    "this operation is a change of its own, and cannot be part of a transaction; \
                     use a batch",
                );
                return Err(at_entry(index, error));
            }
            InteractionAction::Read(_) | InteractionAction::Bundle(_) => {}
        }
    }
    Ok(writes)
}

/// Checks that a reading entry will succeed once `writes` have been made.
async fn try_read(
    outer: &FhirRequest<'_>,
    entry: &RoutedEntry,
    writes: &[ResourceWrite],
) -> Result<()> {
    let write_to_target = writes.iter().find(|write| has_same_target(write, entry));
    let result = entry.interaction.run(&entry.to_request(outer)).await;

    if write_to_target.is_some_and(|write| write.method == WriteMethod::Delete) {
        return Err(Error::invalid("it reads what the Bundle deletes"));
    }
    let Err(error) = result else {
        return Ok(());
    };
    let is_missing = matches!(error.kind(), ErrorKind::NotFound | ErrorKind::Gone);
    if is_missing && write_to_target.is_some() {
        // The resource will be there by the time that it is read.
        return Ok(());
    }
    Err(error)
}

fn has_same_target(write: &ResourceWrite, entry: &RoutedEntry) -> bool {
    write.id.is_some()
        && entry.path_parameters.get("id") == write.id.as_deref()
        && entry.path_parameters.get("type") == Some(write.resource_type.as_str())
}

/// Marks an error as that of one entry.
fn at_entry(index: usize, error: Error) -> Error {
    error.at(format!("Bundle.entry[{index}]"))
}
