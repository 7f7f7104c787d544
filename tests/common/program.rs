//! Runs the examples as their users do.

use std::ffi::OsStr;
use std::io::{BufRead, BufReader, Read};
use std::path::PathBuf;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::sync::Once;

/// The path of an example, built with this test's profile.
pub fn example_path(name: &str) -> PathBuf {
    static BUILD: Once = Once::new();
    BUILD.call_once(|| {
        let mut build = Command::new(env!("CARGO"));
        build.args(["build", "--quiet", "--examples"]).current_dir(env!("CARGO_MANIFEST_DIR"));
        assert!(
            build
                .args((!cfg!(debug_assertions)).then_some("--release"))
                .status()
                .unwrap()
                .success()
        );
    });
    std::env::current_exe().unwrap().parent().unwrap().with_file_name("examples").join(name)
}

/// A command that probes none of the machine's NICs.
pub fn command(program: impl AsRef<OsStr>, args: &str) -> Command {
    let mut command = Command::new(program);
    command
        .args(args.split_whitespace())
        .env("ODP_PLATFORM_PARAMS", "--no-pci")
        .env_remove("RUST_LOG");
    command
}

pub fn example(name: &str, args: &str) -> Command {
    command(example_path(name), args)
}

pub fn l2fwd(args: &str) -> Command {
    example("l2fwd", args)
}

/// How a program ended.
pub struct Ended {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

pub fn run(command: &mut Command) -> Ended {
    let output = command.output().unwrap();
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    Ended { code: output.status.code(), stdout: text(&output.stdout), stderr: text(&output.stderr) }
}

impl Ended {
    #[track_caller]
    pub fn succeeded(self) -> Self {
        assert_eq!(self.code, Some(0), "{}{}", self.stdout, self.stderr);
        self
    }

    /// Asserts an orderly failure whose message holds each of `words`.
    #[track_caller]
    pub fn refused(&self, words: &[&str]) {
        assert!(
            matches!(self.code, Some(1 | 2)),
            "{:?}: {}{}",
            self.code,
            self.stdout,
            self.stderr
        );
        super::mentions(&self.stderr, words);
    }

    /// A number from the JSON object on the last line.
    #[track_caller]
    pub fn json(&self, field: &str) -> f64 {
        let line = self.stdout.lines().last().unwrap();
        let fields = line.strip_prefix('{').and_then(|line| line.strip_suffix('}')).expect(line);
        let value = fields.split(',').find_map(|pair| pair.strip_prefix(&format!("\"{field}\":")));
        value.expect(line).parse().unwrap()
    }

    /// l2fwd's received, sent and dropped, which must add up.
    #[track_caller]
    pub fn totals(&self) -> [u64; 3] {
        let [rx, tx, dropped] = ["rx", "tx", "dropped"].map(|field| self.json(field) as u64);
        assert_eq!(rx, tx + dropped);
        [rx, tx, dropped]
    }
}

/// A program in the background, killed if the test ends first.
pub struct Running(pub Child, BufReader<ChildStdout>);

impl Running {
    pub fn start(command: &mut Command) -> Self {
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let stdout = BufReader::new(child.stdout.take().unwrap());
        Self(child, stdout)
    }

    /// Starts the program, and waits for its first line that holds `word`.
    pub fn until(word: &str, command: &mut Command) -> Self {
        let mut running = Self::start(command);
        if !running.1.by_ref().lines().any(|line| line.unwrap().contains(word)) {
            panic!("it ended early: {}", running.signal(0).stderr);
        }
        running
    }

    /// Sends a signal, and returns the next line that holds `word`.
    pub fn answer(&mut self, signal: i32, word: &str) -> String {
        // SAFETY: the id is our own child's, which has not been waited for.
        unsafe { libc::kill(self.0.id() as i32, signal) };
        let mut lines = self.1.by_ref().lines().map(Result::unwrap);
        lines.find(|line| line.contains(word)).expect("it ended early")
    }

    /// Sends a signal, and waits for the end.
    pub fn signal(mut self, signal: i32) -> Ended {
        // SAFETY: the id is our own child's, which has not been waited for.
        unsafe { libc::kill(self.0.id() as i32, signal) };
        let mut stdout = Vec::new();
        self.1.read_to_end(&mut stdout).unwrap();
        let stdout = String::from_utf8_lossy(&stdout).into_owned();
        let stderr = std::io::read_to_string(self.0.stderr.take().unwrap()).unwrap();
        Ended { code: self.0.wait().unwrap().code(), stdout, stderr }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}
