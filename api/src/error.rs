//! How calls fail. Set-up calls return an [`Error`] with a message for people; the data path returns
//! a [`Reason`], which costs no allocation; a call that takes ownership gives it back in [`Refused`].

use std::fmt;

/// The result of a set-up call.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure, with a message that names its cause and, where there is one, the remedy.
#[derive(Clone, PartialEq, Eq)]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

/// The class of an [`Error`], for programs that react to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A parameter or an input file is wrong.
    Invalid,
    /// What was named does not exist, or no longer does.
    NotFound,
    /// The object is in use, or not in the state that the call needs.
    Busy,
    /// Memory or a table ran out.
    Exhausted,
    /// The platform or the device cannot do this.
    Unsupported,
    /// The operating system or a driver failed.
    System,
}

impl Error {
    /// An error of the given kind.
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into() }
    }

    /// The error's class.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}

/// The error for a wrong parameter or text.
pub(crate) fn invalid(message: String) -> Error {
    Error::new(ErrorKind::Invalid, message)
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

// `main` and `unwrap` print this form, so it reads as a sentence too.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({:?})", self.message, self.kind)
    }
}

impl std::error::Error for Error {}

/// Why a call on the data path did not do its work.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Reason {
    /// The pool has too few free events.
    PoolEmpty,
    /// The length is more than the pool's events can hold.
    TooLong,
    /// The bytes lie outside the packet.
    OutOfRange,
    /// The headroom or tailroom is too short.
    NoRoom,
    /// Another packet refers to the same bytes, so they cannot be written.
    Shared,
    /// The queue has no room.
    Full,
    /// The queue has no event.
    Empty,
    /// The queue has been destroyed, or its instance has ended.
    Destroyed,
    /// The queue's type or operation mode does not allow the call.
    WrongMode,
    /// The destination does not take events of this type.
    WrongType,
    /// The queue's port is stopped.
    Stopped,
    /// A thread holds the queue's atomic context.
    Held,
    /// The thread's ordered context must wait for its turn, and the queue is wait-free.
    OutOfTurn,
    /// The thread holds no ordered context.
    NotOrdered,
    /// The queue has no such ordered lock, or the context has entered it before.
    BadLock,
    /// An aggregator does not put a vector inside a vector.
    NestedVector,
    /// The time has passed, or is nearer than the timer pool allows.
    TooNear,
    /// The time is further off than the timer pool allows.
    TooFar,
    /// The timer is already running.
    Running,
    /// The timer has expired, was never started, or was started in the other way.
    NotRunning,
    /// The buffers are not all of one pool.
    MixedPools,
    /// A DMA transfer has no room for that many segments.
    TooManySegments,
    /// A DMA transfer's sources and destinations differ in length.
    UnequalLengths,
    /// The device has reported an error.
    DeviceFailed,
}

impl Reason {
    fn describe(self) -> (ErrorKind, &'static str) {
        use ErrorKind::*;
        match self {
            Self::PoolEmpty => (Exhausted, "the pool has too few free events"),
            Self::TooLong => (Invalid, "the length is more than the pool's events can hold"),
            Self::MixedPools => (Invalid, "the buffers are not all of one pool"),
            Self::TooManySegments => (Invalid, "the transfer has too many segments"),
            Self::UnequalLengths => (Invalid, "the sources and destinations differ in length"),
            Self::DeviceFailed => (System, "the device has reported an error"),
            Self::OutOfRange => (Invalid, "the bytes lie outside the packet"),
            Self::NoRoom => (Exhausted, "the headroom or tailroom is too short"),
            Self::Shared => (Busy, "the packet shares its bytes with another"),
            Self::Full => (Exhausted, "the queue is full"),
            Self::Empty => (NotFound, "the queue is empty"),
            Self::Destroyed => (NotFound, "the queue has been destroyed"),
            Self::WrongMode => (Invalid, "the queue's type or operation mode does not allow this"),
            Self::WrongType => (Invalid, "the destination does not take events of this type"),
            Self::Stopped => (Busy, "the queue's port is stopped"),
            Self::Held => (Busy, "a thread holds the queue's context"),
            Self::OutOfTurn => (Busy, "it is not this ordered context's turn yet"),
            Self::NotOrdered => (Invalid, "the thread holds no ordered context"),
            Self::BadLock => (Invalid, "the ordered lock does not exist, or was entered before"),
            Self::NestedVector => (Invalid, "an aggregator does not put a vector inside a vector"),
            Self::TooNear => (Invalid, "the time has passed, or is too near for the timer pool"),
            Self::TooFar => (Invalid, "the time is too far off for the timer pool"),
            Self::Running => (Busy, "the timer is already running"),
            Self::NotRunning => (NotFound, "the timer is not running, or not in this way"),
        }
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.describe().1)
    }
}

impl std::error::Error for Reason {}

impl From<Reason> for Error {
    fn from(reason: Reason) -> Self {
        let (kind, message) = reason.describe();
        Self::new(kind, message)
    }
}

/// A refusal that gives back what the call was handed. `?` turns it into an [`Error`], and drops
/// the item.
pub struct Refused<T, R = Reason> {
    /// What the call was handed, unchanged.
    pub item: T,
    /// Why it was refused.
    pub reason: R,
}

impl<T, R: fmt::Debug> fmt::Debug for Refused<T, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "refused: {:?}", self.reason)
    }
}

impl<T, R: fmt::Display> fmt::Display for Refused<T, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.reason.fmt(f)
    }
}

impl<T, R: std::error::Error> std::error::Error for Refused<T, R> {}

impl<T, R: Into<Error>> From<Refused<T, R>> for Error {
    fn from(refused: Refused<T, R>) -> Self {
        refused.reason.into()
    }
}
