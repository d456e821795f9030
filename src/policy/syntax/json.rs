//! JSON, with comments and trailing commas, into a tree.

use std::ops::Range;

use jsonc_parser::errors::ParseError;
use jsonc_parser::tokens::Token;
use jsonc_parser::{Scanner, ScannerOptions};

use super::builder::Builder;
use super::{Kind, SyntaxError};

const STRICT: ScannerOptions = ScannerOptions {
    allow_single_quoted_strings: false,
    allow_hexadecimal_numbers: false,
    allow_unary_plus_numbers: false,
    allow_bare_decimal_point_numbers: false,
    allow_non_finite_numbers: false,
    allow_extended_string_escapes: false,
};

pub(super) fn parse(text: &str, builder: &mut Builder<'_>) -> Result<(), SyntaxError> {
    let mut parser = Parser { scanner: Scanner::new(text, &STRICT), builder };
    let first = parser.next()?;
    parser.value(first)?;
    match parser.next()? {
        None => Ok(()),
        extra => Err(parser.expected("the end of the file", extra)),
    }
}

#[cold]
fn unscannable(error: &ParseError) -> SyntaxError {
    let hint = "names and text go in straight double quotes, with `\\\\` for a backslash";
    SyntaxError::new(error.range().start..error.range().end, format!("invalid JSON: {}", error.kind()), hint)
}

struct Parser<'p, 'a> {
    scanner: Scanner<'p>,
    builder: &'p mut Builder<'a>,
}

impl<'p> Parser<'p, '_> {
    #[inline(always)]
    fn next(&mut self) -> Result<Option<Token<'p>>, SyntaxError> {
        loop {
            match self.scanner.scan() {
                Ok(Some(Token::CommentLine(_) | Token::CommentBlock(_))) => {}
                Ok(token) => return Ok(token),
                Err(error) => return Err(unscannable(&error)),
            }
        }
    }

    fn span(&self) -> Range<usize> {
        self.scanner.token_start()..self.scanner.token_end()
    }

    /// Recurses no deeper than the builder's limit on nesting.
    fn value(&mut self, token: Option<Token<'p>>) -> Result<(), SyntaxError> {
        let span = self.span();
        match token {
            Some(Token::String(text)) => self.builder.scalar(Kind::Quoted, &text, span, 0),
            Some(Token::Number(text)) => self.builder.scalar(Kind::Plain, text, span, 0),
            Some(Token::Boolean(value)) => {
                self.builder.scalar(Kind::Plain, if value { "true" } else { "false" }, span, 0)
            }
            Some(Token::Null) => self.builder.scalar(Kind::Null, "null", span, 0),
            Some(Token::OpenBracket) => self.collection(Kind::List),
            Some(Token::OpenBrace) => self.collection(Kind::Map),
            other => Err(self.expected("a value", other)),
        }
    }

    fn collection(&mut self, kind: Kind) -> Result<(), SyntaxError> {
        let closes = |token: &Option<Token<'_>>| {
            matches!(
                (kind, token),
                (Kind::List, Some(Token::CloseBracket)) | (Kind::Map, Some(Token::CloseBrace))
            )
        };
        self.builder.open(kind, self.span(), 0)?;
        let mut token = self.next()?;
        while !closes(&token) {
            if kind == Kind::Map {
                self.key(token)?;
                token = self.next()?;
            }
            self.value(token)?;
            token = match self.next()? {
                Some(Token::Comma) => self.next()?,
                end if closes(&end) => end,
                other => {
                    return Err(
                        self.expected(if kind == Kind::Map { "`,` or `}`" } else { "`,` or `]`" }, other)
                    );
                }
            };
        }
        self.builder.close(self.scanner.token_end());
        Ok(())
    }

    fn key(&mut self, token: Option<Token<'p>>) -> Result<(), SyntaxError> {
        match token {
            Some(Token::String(_)) => self.value(token)?,
            other => return Err(self.expected("a key in double quotes", other)),
        }
        match self.next()? {
            Some(Token::Colon) => Ok(()),
            other => Err(self.expected("`:`", other)),
        }
    }

    #[cold]
    fn expected(&self, wanted: &str, found: Option<Token<'_>>) -> SyntaxError {
        let hint = match found {
            None => "the file ends too early: it may be cut off, or lack a closing bracket",
            Some(Token::Word(_)) => "names and text go in double quotes",
            Some(_) => "check the commas and brackets just before this",
        };
        SyntaxError::new(self.span(), format!("invalid JSON: expected {wanted}"), hint)
    }
}
