//! The words of one line. Any word may be a key in the wrong place, so no message quotes one: each
//! says which word is wrong, and what was expected there.

use std::net::IpAddr;

use odp::Result;
use odp::prelude::*;

use crate::common::invalid;

/// The most bytes on a line, before its comment.
const MAX_LINE: usize = 1024;
/// Less than the 32 digits of the shortest key.
const MAX_NAME: usize = 31;

pub struct Words<'a> {
    words: Vec<&'a str>,
    /// How many have been taken.
    taken: usize,
}

fn is_separator(character: char) -> bool {
    character.is_whitespace() || matches!(character, ',' | ';' | '=' | '"' | '\'' | '\u{feff}')
}

/// The digits behind `0x`, if the word starts so.
pub fn hexadecimal(word: &str) -> Option<&str> {
    word.strip_prefix("0x").or_else(|| word.strip_prefix("0X"))
}

/// A number in decimal, or in hexadecimal behind `0x`.
pub fn number<T: TryFrom<u32>>(word: &str) -> Option<T> {
    let number = hexadecimal(word).map_or(word.parse(), |digits| u32::from_str_radix(digits, 16));
    number.ok()?.try_into().ok()
}

/// The value of the choice that a word names, in either case.
pub fn named<T: Copy>(word: &str, choices: &[(&str, T)]) -> Option<T> {
    let choice = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(word));
    choice.map(|&(_, value)| value)
}

impl<'a> Words<'a> {
    pub fn new(line: &'a str) -> Result<Self> {
        let line = line.split('#').next().unwrap_or_default();
        if line.len() > MAX_LINE {
            return Err(invalid(format!("the line is longer than the limit of {MAX_LINE} bytes")));
        }
        let words = line.split(is_separator).filter(|word| !word.is_empty()).collect();
        Ok(Self { words, taken: 0 })
    }

    pub fn is_empty(&self) -> bool {
        self.taken == self.words.len()
    }

    /// Takes the next word, which `parse` must accept. `expected` says what it accepts.
    pub fn take<T>(&mut self, expected: &str, parse: impl Fn(&'a str) -> Option<T>) -> Result<T> {
        let Some(word) = self.words.get(self.taken) else {
            return Err(invalid(format!("the line ends where it needs {expected}")));
        };
        self.taken += 1;
        parse(word).ok_or_else(|| invalid(format!("word {} is not {expected}", self.taken)))
    }

    pub fn choice<T: Copy>(&mut self, choices: &[(&str, T)]) -> Result<T> {
        let word = self.words.get(self.taken);
        if let Some(value) = word.and_then(|word| named(word, choices)) {
            self.taken += 1;
            return Ok(value);
        }
        let names: Vec<_> = choices.iter().map(|&(name, _)| name).collect();
        self.take(&format!("one of {}", names.join(", ")), |_| None)
    }

    /// Takes the keyword of a setting, which must not be among those `seen`.
    pub fn setting<T: Copy + PartialEq>(
        &mut self,
        choices: &[(&str, T)],
        seen: &mut Vec<T>,
    ) -> Result<T> {
        let setting = self.choice(choices)?;
        if seen.contains(&setting) {
            return Err(invalid(format!("word {} repeats a setting", self.taken)));
        }
        seen.push(setting);
        Ok(setting)
    }

    pub fn name(&mut self) -> Result<&'a str> {
        let is_name = |word: &&str| word.len() <= MAX_NAME;
        self.take("an SA's name of at most 31 bytes", |word| Some(word).filter(is_name))
    }

    pub fn address(&mut self) -> Result<IpAddr> {
        let is_unicast = |address: &IpAddr| !address.is_multicast() && !address.is_unspecified();
        self.take("a host's address, such as 192.0.2.1 or 2001:db8::1", |word| {
            word.parse().ok().filter(is_unicast)
        })
    }

    /// A network, or `None` for `any`.
    pub fn prefix(&mut self) -> Result<Option<IpPrefix>> {
        self.take("any, or a prefix with no host bits set, such as 10.0.0.0/8", |word| {
            named(word, &[("any", None), ("default", None)]).or(word.parse().ok().map(Some))
        })
    }

    pub fn end(&self) -> Result<()> {
        match self.is_empty() {
            true => Ok(()),
            false => Err(invalid(format!(
                "word {} follows the line's end: start a comment with #",
                self.taken + 1
            ))),
        }
    }
}
