//! Cuts lists and long texts into pages.

use std::io::BufRead;
use std::ops::Range;

use crate::error::Result;
use crate::text::shorten;

/// Escaped for HTML, a page of text is at most six times as long.
const TEXT_BYTES_PER_PAGE: usize = 40 * 1024;
const MAX_LINE_CHARS: usize = 2000;

/// One page of a list.
pub struct Paged<T> {
    pub items: Vec<T>,
    /// The page's number. The first page is 1.
    pub number: usize,
    pub has_more: bool,
    /// The length of the whole list, or `None` where counting would cost too much.
    pub total: Option<usize>,
}

/// The positions in a list of the items on one page.
pub fn page_range(number: usize, size: usize) -> Range<usize> {
    let start = number.saturating_sub(1).saturating_mul(size);
    start..start.saturating_add(size)
}

impl<T> Paged<T> {
    /// Picks one page from a whole list, and counts the list.
    pub fn of(all: impl IntoIterator<Item = T>, number: usize, size: usize) -> Self {
        let range = page_range(number, size);
        let mut items = Vec::new();
        let mut total = 0;
        for item in all {
            if range.contains(&total) {
                items.push(item);
            }
            total += 1;
        }
        Self::with_total(items, total, number, size)
    }

    /// Wraps the items of a page that has been picked already.
    pub(super) fn with_total(items: Vec<T>, total: usize, number: usize, size: usize) -> Self {
        Self {
            items,
            number,
            has_more: page_range(number, size).end < total,
            total: Some(total),
        }
    }

    /// Picks one page, and reads only one item beyond it.
    pub(super) fn uncounted(all: impl IntoIterator<Item = T>, number: usize, size: usize) -> Self {
        let mut rest = all.into_iter().skip(page_range(number, size).start);
        Self {
            items: rest.by_ref().take(size).collect(),
            number,
            has_more: rest.next().is_some(),
            total: None,
        }
    }

    /// The same page with each item converted.
    pub(super) fn try_map<U>(self, convert: impl FnMut(T) -> Result<U>) -> Result<Paged<U>> {
        Ok(Paged {
            items: self.items.into_iter().map(convert).collect::<Result<_>>()?,
            number: self.number,
            has_more: self.has_more,
            total: self.total,
        })
    }
}

impl Paged<String> {
    /// Picks one page of a text's lines. Pages are measured in bytes, and long lines are cut.
    pub(super) fn lines_of(text: impl BufRead, number: usize) -> Result<Self> {
        let mut page = Self {
            items: Vec::new(),
            number,
            has_more: false,
            total: None,
        };
        let mut current_page = 1;
        let mut bytes_on_page = 0;

        for line in text.split(b'\n') {
            let line = line?;
            let line = String::from_utf8_lossy(&line);
            let line = shorten(line.trim_end(), MAX_LINE_CHARS);

            if bytes_on_page + line.len() > TEXT_BYTES_PER_PAGE {
                current_page += 1;
                bytes_on_page = 0;
            }
            bytes_on_page += line.len() + 1;

            if current_page > number {
                page.has_more = true;
                break;
            }
            if current_page == number {
                page.items.push(line.into_owned());
            }
        }
        Ok(page)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_counted_page_knows_the_total_and_whether_more_follow() {
        let middle = Paged::of(0..5, 2, 2);
        assert_eq!(middle.items, [2, 3]);
        assert_eq!(middle.total, Some(5));
        assert!(middle.has_more);

        assert!(!Paged::of(0..4, 2, 2).has_more);
        assert!(Paged::of(0..4, usize::MAX, 2).items.is_empty());
    }

    #[test]
    fn an_uncounted_page_does_not_read_the_whole_list() {
        let page = Paged::uncounted(0.., 2, 2);
        assert_eq!(page.items, [2, 3]);
        assert!(page.has_more);
    }

    #[test]
    fn each_line_of_a_text_is_on_exactly_one_page() {
        let text = format!("{}\n", "x".repeat(1000)).repeat(50);
        let first = Paged::lines_of(text.as_bytes(), 1).unwrap();
        let second = Paged::lines_of(text.as_bytes(), 2).unwrap();

        assert!(first.has_more);
        assert!(!second.has_more);
        assert_eq!(first.items.len() + second.items.len(), 50);
    }
}
