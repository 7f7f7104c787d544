//! Sets of CPUs and of threads.
//!
//! ```
//! use odp_api::CpuMask;
//!
//! let cpus: CpuMask = "0-2,8".parse()?;
//! assert_eq!(cpus, "0x107".parse()?);
//! assert_eq!((cpus & "2-9".parse()?).iter().collect::<Vec<_>>(), [2, 8]);
//! # Ok::<(), odp_api::Error>(())
//! ```

use std::fmt;
use std::ops::{BitAnd, BitOr, BitXor, Sub};
use std::str::FromStr;

use crate::{Error, ErrorKind, Result};

/// A set of CPU numbers below 1,024.
pub type CpuMask = Mask<16>;

/// A set of thread ids below 128.
pub type ThreadMask = Mask<2>;

/// A set of numbers below `64 * WORDS`.
///
/// It parses from a list (`0-2,8`) or from ODP's hexadecimal form (`0x107`), and prints as a list;
/// `{:#x}` gives the other form. `&`, `|`, `^` and `-` combine sets.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Mask<const WORDS: usize>([u64; WORDS]);

impl<const WORDS: usize> Mask<WORDS> {
    /// One more than the largest possible member.
    pub const CAPACITY: usize = 64 * WORDS;

    /// The empty set.
    pub const fn new() -> Self {
        Self([0; WORDS])
    }

    /// The set of the given numbers. It fails if one is too large.
    pub fn of(members: impl IntoIterator<Item = usize>) -> Result<Self> {
        let mut mask = Self::new();
        members.into_iter().try_for_each(|member| mask.insert(member))?;
        Ok(mask)
    }

    /// Adds a member. It fails if the number is too large.
    pub fn insert(&mut self, member: usize) -> Result<()> {
        let word = self.0.get_mut(member / 64).ok_or_else(|| {
            let largest = Self::CAPACITY - 1;
            Error::new(ErrorKind::Invalid, format!("{member} is above the mask's limit, {largest}"))
        })?;
        *word |= 1 << (member % 64);
        Ok(())
    }

    /// Removes a member, if it is there.
    pub fn remove(&mut self, member: usize) {
        if let Some(word) = self.0.get_mut(member / 64) {
            *word &= !(1 << (member % 64));
        }
    }

    /// Whether the number is a member.
    #[inline]
    pub fn contains(&self, member: usize) -> bool {
        self.0.get(member / 64).is_some_and(|word| word >> (member % 64) & 1 != 0)
    }

    /// The number of members.
    pub fn len(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    /// Whether there is no member.
    pub fn is_empty(&self) -> bool {
        *self == Self::new()
    }

    /// The members, from the smallest.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = usize> + Clone + use<WORDS> {
        let mask = *self;
        (0..Self::CAPACITY).filter(move |&member| mask.contains(member))
    }

    fn combine(self, other: Self, operation: impl Fn(u64, u64) -> u64) -> Self {
        Self(std::array::from_fn(|word| operation(self.0[word], other.0[word])))
    }

    fn from_hex(digits: &str) -> Result<Self, String> {
        if digits.is_empty() {
            return Err("no digits follow 0x".into());
        }
        let mut mask = Self::new();
        for (place, digit) in digits.chars().rev().enumerate() {
            let value = digit.to_digit(16).ok_or(format!("{digit:?} is no hexadecimal digit"))?;
            for bit in (0..4).filter(|bit| value >> bit & 1 != 0) {
                mask.insert(place * 4 + bit).map_err(|error| error.to_string())?;
            }
        }
        Ok(mask)
    }

    fn from_list(list: &str) -> Result<Self, String> {
        let number = |text: &str| {
            text.trim().parse::<usize>().map_err(|_| format!("{:?} is not a number", text.trim()))
        };
        let mut mask = Self::new();
        for part in list.split_terminator(',') {
            let (first, last) = part.split_once('-').unwrap_or((part, part));
            let (first, last) = (number(first)?, number(last)?);
            if first > last {
                return Err(format!("the range {first}-{last} runs backwards"));
            }
            mask = mask | Self::of((first..=last).rev()).map_err(|error| error.to_string())?;
        }
        Ok(mask)
    }
}

impl<const WORDS: usize> Default for Mask<WORDS> {
    fn default() -> Self {
        Self::new()
    }
}

impl<const WORDS: usize> FromStr for Mask<WORDS> {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let text = text.trim();
        match text.strip_prefix("0x").or(text.strip_prefix("0X")) {
            Some(digits) => Self::from_hex(digits),
            None => Self::from_list(text),
        }
        .map_err(|cause| {
            let message = format!("bad mask: {cause}; write a list (0-2,8) or hexadecimal (0x107)");
            Error::new(ErrorKind::Invalid, message)
        })
    }
}

impl<const WORDS: usize> fmt::Display for Mask<WORDS> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let members: Vec<usize> = self.iter().collect();
        for (index, run) in members.chunk_by(|a, b| a + 1 == *b).enumerate() {
            write!(f, "{}{}", if index == 0 { "" } else { "," }, run[0])?;
            if let [_, .., last] = run {
                write!(f, "-{last}")?;
            }
        }
        Ok(())
    }
}

impl<const WORDS: usize> fmt::Debug for Mask<WORDS> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{{{self}}}")
    }
}

impl<const WORDS: usize> fmt::LowerHex for Mask<WORDS> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let digits: String = self.0.iter().rev().map(|word| format!("{word:016x}")).collect();
        let digits = digits.trim_start_matches('0');
        f.pad_integral(true, "0x", if digits.is_empty() { "0" } else { digits })
    }
}

impl<const WORDS: usize> BitAnd for Mask<WORDS> {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        self.combine(other, |a, b| a & b)
    }
}

impl<const WORDS: usize> BitOr for Mask<WORDS> {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        self.combine(other, |a, b| a | b)
    }
}

impl<const WORDS: usize> BitXor for Mask<WORDS> {
    type Output = Self;

    fn bitxor(self, other: Self) -> Self {
        self.combine(other, |a, b| a ^ b)
    }
}

impl<const WORDS: usize> Sub for Mask<WORDS> {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self.combine(other, |a, b| a & !b)
    }
}
