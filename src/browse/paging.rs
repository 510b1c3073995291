use std::io::BufRead;
use std::ops::Range;

use crate::error::Result;
use crate::text::shorten;

/// Escaped for HTML, a page of text is at most six times as long.
const TEXT_BYTES_PER_PAGE: usize = 40 * 1024;
const MAX_LINE_CHARS: usize = 2000;

/// One page of a list. Pages count from 1.
pub struct Paged<T> {
    pub items: Vec<T>,
    pub number: usize,
    pub has_more: bool,
    /// `None` where counting would cost too much.
    pub total: Option<usize>,
}

pub fn range_of(number: usize, size: usize) -> Range<usize> {
    let start = number.saturating_sub(1).saturating_mul(size);
    start..start.saturating_add(size)
}

impl<T> Paged<T> {
    pub fn of(all: impl IntoIterator<Item = T>, number: usize, size: usize) -> Self {
        let (range, mut total) = (range_of(number, size), 0);
        let items = all
            .into_iter()
            .inspect(|_| total += 1)
            .enumerate()
            .filter(|(place, _)| range.contains(place));
        let items = items.map(|(_, item)| item).collect();
        Self::within(items, total, number, size)
    }

    pub(super) fn within(items: Vec<T>, total: usize, number: usize, size: usize) -> Self {
        Self {
            items,
            number,
            has_more: range_of(number, size).end < total,
            total: Some(total),
        }
    }

    /// Takes no more of `all` than it needs.
    pub(super) fn uncounted(all: impl IntoIterator<Item = T>, number: usize, size: usize) -> Self {
        let mut rest = all.into_iter().skip(range_of(number, size).start);
        Self {
            items: rest.by_ref().take(size).collect(),
            number,
            has_more: rest.next().is_some(),
            total: None,
        }
    }
}

impl Paged<String> {
    pub(super) fn lines_of(text: impl BufRead, number: usize) -> Result<Self> {
        let (mut page, mut reached, mut filled) = (
            Self {
                items: Vec::new(),
                number,
                has_more: false,
                total: None,
            },
            1,
            0,
        );
        for line in text.split(b'\n') {
            let line =
                shorten(String::from_utf8_lossy(&line?).trim_end(), MAX_LINE_CHARS).into_owned();
            if filled + line.len() > TEXT_BYTES_PER_PAGE {
                (reached, filled) = (reached + 1, 0);
            }
            filled += line.len() + 1;
            if reached > number {
                return Ok(Self {
                    has_more: true,
                    ..page
                });
            }
            page.items.extend((reached == number).then_some(line));
        }
        Ok(page)
    }
}
