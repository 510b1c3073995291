//! The index's tokenizer. A document's terms are handed to tantivy as one text, with a term on
//! each line, and this splits them again without changing them.

use std::str::SplitTerminator;

use tantivy::tokenizer::{Token, TokenStream, Tokenizer};

/// The name by which the schema refers to [`LineTokenizer`].
pub const TOKENIZER_NAME: &str = "lines";

#[derive(Clone, Default)]
pub struct LineTokenizer {
    /// One token is reused for every line, which saves an allocation for each.
    token: Token,
}

pub struct LineTokenStream<'a> {
    lines: SplitTerminator<'a, char>,
    token: &'a mut Token,
}

impl Tokenizer for LineTokenizer {
    type TokenStream<'a> = LineTokenStream<'a>;

    fn token_stream<'a>(&'a mut self, text: &'a str) -> LineTokenStream<'a> {
        self.token.position = 0;
        LineTokenStream {
            lines: text.split_terminator('\n'),
            token: &mut self.token,
        }
    }
}

impl TokenStream for LineTokenStream<'_> {
    fn advance(&mut self) -> bool {
        let Some(line) = self.lines.next() else {
            return false;
        };
        line.clone_into(&mut self.token.text);
        true
    }

    fn token(&self) -> &Token {
        self.token
    }

    fn token_mut(&mut self) -> &mut Token {
        self.token
    }
}
