//! Reads a file in libconfig's syntax into a flat list of settings.

use std::ffi::{CString, c_char, c_int, c_void};
use std::fmt;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use crate::convert::text;

const MAX_BYTES: u64 = 1 << 20;
const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";

/// A value, or a group of further settings.
pub struct Setting {
    /// Its groups' names and its own, with dots between them.
    pub path: String,
    /// Its file and line.
    pub place: String,
    pub value: Value,
}

pub enum Value {
    Number(i64),
    Bool(bool),
    Text(String),
    List(Vec<Value>),
    Group,
    Fraction,
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => write!(f, "{number}"),
            Self::Bool(is_set) => write!(f, "{is_set}"),
            Self::Text(text) => write!(f, "{text:?}"),
            Self::List(items) => {
                let items: Vec<_> = items.iter().map(Self::to_string).collect();
                write!(f, "[{}]", items.join(", "))
            }
            Self::Group => f.write_str("a group"),
            Self::Fraction => f.write_str("a floating-point number"),
        }
    }
}

// The kinds of `Node`, and that itself, as `config_file.c` has them.
const ERROR: c_int = 0;
const GROUP: c_int = 1;
const LIST: c_int = 2;
const END: c_int = 3;
const NUMBER: c_int = 4;
const BOOL: c_int = 5;
const TEXT: c_int = 6;

#[repr(C)]
struct Node {
    kind: c_int,
    line: c_int,
    file: *const c_char,
    name: *const c_char,
    text: *const c_char,
    number: i64,
}

type Visit = unsafe extern "C" fn(*mut c_void, &Node);

unsafe extern "C" {
    fn odprs_parse_config(text: *const c_char, visit: Visit, context: *mut c_void);
}

/// Collects the nodes that the parser visits.
#[derive(Default)]
struct Reader {
    file: String,
    settings: Vec<Setting>,
    error: Option<String>,
    /// The names of the groups that it is inside.
    groups: Vec<String>,
    /// How deep it is inside a list. Only the outermost one's items are kept.
    list_depth: usize,
}

impl Reader {
    /// # Safety
    /// The context is a `Reader` that nothing else uses meanwhile, and the node's pointers are null or strings.
    unsafe extern "C" fn visit(context: *mut c_void, node: &Node) {
        // SAFETY: the caller's promise.
        let reader = unsafe { &mut *context.cast::<Self>() };
        // SAFETY: the caller's promise.
        let [file, name, words] = [node.file, node.name, node.text].map(|it| unsafe { text(it) });
        let place = format!("{}, line {}", file.as_ref().unwrap_or(&reader.file), node.line);
        let words = words.unwrap_or_default();
        let value = match node.kind {
            ERROR => return reader.error = Some(format!("{place}: {words}")),
            END => return reader.leave(),
            GROUP => Value::Group,
            LIST => Value::List(Vec::new()),
            NUMBER => Value::Number(node.number),
            BOOL => Value::Bool(node.number != 0),
            TEXT => Value::Text(words),
            _ => Value::Fraction,
        };
        match name {
            Some(name) if reader.list_depth == 0 => reader.add_setting(name, place, value),
            _ => reader.add_item(value),
        }
    }

    fn add_setting(&mut self, name: String, place: String, value: Value) {
        self.groups.push(name);
        let path = self.groups.join(".");
        if !matches!(value, Value::Group) {
            self.groups.pop();
        }
        self.list_depth = matches!(value, Value::List(_)).into();
        self.settings.push(Setting { path, place, value });
    }

    fn add_item(&mut self, value: Value) {
        let has_members = matches!(value, Value::Group | Value::List(_));
        if self.list_depth == 1
            && let Some(Setting { value: Value::List(items), .. }) = self.settings.last_mut()
        {
            items.push(value);
        }
        self.list_depth += usize::from(has_members);
    }

    fn leave(&mut self) {
        if self.list_depth == 0 {
            self.groups.pop();
        } else {
            self.list_depth -= 1;
        }
    }
}

/// libconfig's own reading names no cause, and some releases end the process if it fails.
fn load(path: &Path) -> Result<CString, String> {
    let mut bytes = Vec::new();
    let file = File::open(path).map_err(|error| error.to_string())?;
    file.take(MAX_BYTES + 1).read_to_end(&mut bytes).map_err(|error| error.to_string())?;
    if bytes.len() as u64 > MAX_BYTES {
        return Err(format!("it has more than {MAX_BYTES} bytes"));
    }
    // A comment runs to the next line feed, so each line has to end in one.
    bytes.push(b'\n');
    for index in 1..bytes.len() {
        if bytes[index - 1] == b'\r' && bytes[index] != b'\n' {
            bytes[index - 1] = b'\n';
        }
    }
    let bytes = bytes.strip_prefix(BYTE_ORDER_MARK).unwrap_or(&bytes);
    CString::new(bytes).map_err(|_| "it has zero bytes: save it as UTF-8 text".into())
}

/// An error names the file, and any line.
pub fn read(path: &Path) -> Result<Vec<Setting>, String> {
    let mut reader = Reader { file: path.display().to_string(), ..Reader::default() };
    let contents = load(path).map_err(|cause| format!("{}: {cause}", reader.file))?;
    // SAFETY: the text is a string, and the parser hands `visit` this context and nodes of its own.
    unsafe { odprs_parse_config(contents.as_ptr(), Reader::visit, (&raw mut reader).cast()) };
    reader.error.map_or(Ok(reader.settings), Err)
}
