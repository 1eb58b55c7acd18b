//! Compiles in a child process, since nothing inside a process can stop the compiler or bound its memory.
//!
//! The child is this same executable, started again with [`MARK`] in its environment. A constructor sees the mark before
//! `main` begins, serves one request and exits, so a program that embeds Commutant has nothing to set up. One thread of
//! the child compiles, and another ends the process as soon as it is past a limit.
//!
//! The child's standard input is a socket, which carries a line of JSON and then some bytes in each direction:
//!
//! ```text
//! parent   {"parent":7,"allowance":…,"plan":…}⏎ the module
//! child    ␣␣␣␣␣{"Ok":1234}⏎ 1234 bytes                      or {"Err":["too_large","…"]}⏎
//! ```
//!
//! The child sends a space whenever it has checked its limits, and the parent ends one that falls silent. Unlike a pipe,
//! a socket can time out, raises no `SIGPIPE`, and is not where a constructor of the embedding program prints.
//!
//! This bounds the compiler and does not confine it: the child has its parent's rights, and its code is run unchecked.

use super::code::{self, Allowance};
use crate::model::{Error, ErrorCode, Result, limits};
use commutant_analyzer::rewrite::Plan;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use std::borrow::Cow;
use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::net::Shutdown;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixStream;
use std::os::unix::process::{ExitStatusExt, parent_id};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::Once;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

const MARK: &str = "COMMUTANT_COMPILE_WORKER";
/// The mark's value. A program may link two versions of Commutant, and each must answer only its own requests.
const VERSION: &str = env!("CARGO_PKG_VERSION");
/// It stays valid when the file is replaced or removed.
const EXECUTABLE: &str = "/proc/self/exe";
/// How often the child looks at what it has used.
const WATCH: Duration = Duration::from_millis(5);
/// A child that dies of one of these was brought down by its module. Any other end says nothing about the module.
const CRASHES: [i32; 5] = [libc::SIGABRT, libc::SIGBUS, libc::SIGFPE, libc::SIGILL, libc::SIGSEGV];

#[derive(Serialize, Deserialize)]
struct Request<'a> {
    parent: u32,
    allowance: Allowance,
    plan: Cow<'a, Plan>,
}

type Reply = Result<usize, (ErrorCode, String)>;

/// What [`code::translate`] gives for `plan`, or `None` if this process cannot have such a child.
pub(super) fn translate(plan: &Plan, allowance: Allowance) -> Option<Result<Vec<u8>>> {
    let request = Request { parent: std::process::id(), allowance, plan: Cow::Borrowed(plan) };
    match command().and_then(|command| run(command, &request, limits::COMPILER_SILENCE)) {
        Ok(outcome) => Some(outcome),
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::PermissionDenied) => {
            static WARNED: Once = Once::new();
            WARNED.call_once(|| tracing::warn!("compiles have no limit on time and memory but an estimate: {error}"));
            None
        }
        // A shortage, as of descriptors, must not lift the limits.
        Err(error) => Some(Err(ErrorCode::Overloaded.error(format_args!("cannot start the compiler: {error}")))),
    }
}

fn command() -> io::Result<Command> {
    static CONFIRMED: AtomicBool = AtomicBool::new(false);
    if !(CONFIRMED.load(Relaxed) || cfg!(target_os = "linux") && is_in_executable()?) {
        return Err(io::Error::new(
            ErrorKind::NotFound,
            "this is not Linux, or Commutant is emulated or in a shared library",
        ));
    }
    CONFIRMED.store(true, Relaxed);
    let mut command = Command::new(EXECUTABLE);
    command
        .env(MARK, VERSION)
        .env("RAYON_NUM_THREADS", crate::system::cores().min(limits::COMPILE_THREADS).to_string());
    Ok(command)
}

/// Whether the executable has the constructor. If a shared library has it instead, the child would run a strange `main`.
fn is_in_executable() -> io::Result<bool> {
    let address = (&raw const BEFORE_MAIN).addr();
    let holds_it = |line: &[u8]| {
        let mut ends = line.split(|byte| b"- ".contains(byte));
        let mut end = || usize::from_str_radix(str::from_utf8(ends.next()?).ok()?, 16).ok();
        end().zip(end()).is_some_and(|(low, high)| (low..high).contains(&address))
    };
    let before = std::fs::read_link(EXECUTABLE)?;
    // An emulator such as Valgrind shows this program's name there, but would start itself.
    let inode = |path: &Path| std::fs::metadata(path).map(|file| file.ino()).ok();
    let is_other = inode(&before).zip(inode(EXECUTABLE.as_ref())).is_some_and(|(named, real)| named != real);
    if is_other && std::fs::read_link(EXECUTABLE)? == before {
        return Ok(false);
    }
    for line in BufReader::new(std::fs::File::open("/proc/self/maps")?).split(b'\n') {
        let line = line?;
        if holds_it(&line) {
            // Replacing the file changes its name in both places, which may happen between the two reads.
            let names = [before, std::fs::read_link(EXECUTABLE)?];
            return Ok(names.iter().any(|name| line.ends_with(name.as_os_str().as_encoded_bytes())));
        }
    }
    Ok(false)
}

/// Starts a child, asks it, and waits for it to end. The outer error means that none was started.
fn run(mut command: Command, request: &Request<'_>, silence: Duration) -> io::Result<Result<Vec<u8>>> {
    let (socket, theirs) = UnixStream::pair()?;
    socket.set_read_timeout(Some(silence))?;
    socket.set_write_timeout(Some(silence))?;
    let mut child = command.stdin(OwnedFd::from(theirs)).stdout(Stdio::null()).spawn()?;
    // It holds the child's end, which must close when the child dies.
    drop(command);
    let reply = ask(socket, request);
    let is_silent = reply.as_ref().is_err_and(|error| error.kind() == ErrorKind::WouldBlock);
    if is_silent {
        _ = child.kill();
    }
    let status = child.wait();
    Ok(reply.unwrap_or_else(|error| {
        let (code, cause) = match status {
            _ if is_silent => (ErrorCode::Overloaded, format!("it gave no sign of life for {silence:?}")),
            Ok(status) if status.signal().is_some_and(|signal| CRASHES.contains(&signal)) => {
                (ErrorCode::InvalidModule, status.to_string())
            }
            Ok(status) => (ErrorCode::Overloaded, status.to_string()),
            // The embedding program reaps all children itself.
            Err(_) => (ErrorCode::Overloaded, error.to_string()),
        };
        Err(code.error(format_args!("the compiler failed: {cause}")))
    }))
}

fn ask(socket: UnixStream, request: &Request<'_>) -> io::Result<Result<Vec<u8>>> {
    send(&socket, request, &request.plan.wasm)?;
    match receive::<Reply>(&socket)? {
        (Ok(len), content) if content.len() == len => Ok(Ok(content)),
        (Ok(_), _) => Err(ErrorKind::UnexpectedEof.into()),
        (Err((code, message)), _) => Ok(Err(Error::new(code, message))),
    }
}

fn send(mut socket: &UnixStream, head: &impl Serialize, body: &[u8]) -> io::Result<()> {
    [&serde_json::to_vec(head)?, &b"\n"[..], body].iter().try_for_each(|part| socket.write_all(part))?;
    socket.shutdown(Shutdown::Write)
}

fn receive<T: DeserializeOwned>(socket: &UnixStream) -> io::Result<(T, Vec<u8>)> {
    let (mut socket, mut head, mut body) = (BufReader::new(socket), String::new(), Vec::new());
    socket.read_line(&mut head)?;
    socket.read_to_end(&mut body)?;
    Ok((serde_json::from_str(&head)?, body))
}

// SAFETY: the loader calls each pointer in this section once, before `main`. The function needs nothing that `main` sets up.
#[cfg_attr(target_os = "linux", unsafe(link_section = ".init_array"))]
#[used]
static BEFORE_MAIN: extern "C" fn() = before_main;

extern "C" fn before_main() {
    if std::env::var_os(MARK).is_some_and(|version| version == VERSION) {
        let served = serve().inspect_err(|error| eprintln!("the compiler that {MARK} asks for failed: {error}"));
        // SAFETY: it takes no pointer. Unlike `exit`, it runs no destructors of a program that never began.
        unsafe { libc::_exit(served.is_err().into()) }
    }
}

fn serve() -> io::Result<()> {
    // A signal to the whole group asks the parent to finish its work, of which this is part.
    for signal in [libc::SIGINT, libc::SIGTERM] {
        // SAFETY: it installs no handler.
        unsafe { libc::signal(signal, libc::SIG_IGN) };
    }
    // If the machine runs out of memory, this is the process to end.
    _ = std::fs::write("/proc/self/oom_score_adj", "1000");
    let mut socket = UnixStream::from(io::stdin().as_fd().try_clone_to_owned()?);
    let (Request { parent, allowance, plan }, wasm) = receive(&socket)?;
    let plan = Plan { wasm, ..plan.into_owned() };

    let (done, outcome) = mpsc::channel();
    std::thread::Builder::new().stack_size(limits::COMPILE_STACK_BYTES).spawn(move || {
        crate::system::lower_priority();
        done.send(code::engine().and_then(|engine| code::translate(&engine, &plan)))
    })?;
    // A parent that does not read must not keep this thread from its checks.
    socket.set_nonblocking(true)?;
    let outcome = loop {
        match (outcome.recv_timeout(WATCH), check(allowance)?) {
            (Err(RecvTimeoutError::Disconnected), _) => return Err(io::Error::other("its thread panicked")),
            (_, Err(error)) => break Err(error),
            (Ok(outcome), _) => break outcome,
            _ if parent_id() != parent => return Ok(()),
            _ => _ = socket.write_all(b" "),
        }
    };
    socket.set_nonblocking(false)?;
    let reply: Reply = outcome.as_ref().map(Vec::len).map_err(|error| (error.code(), error.message().into()));
    send(&socket, &reply, outcome.as_deref().unwrap_or_default())
}

/// Compares what this process has used with its allowance.
fn check(Allowance { time, memory }: Allowance) -> io::Result<Result<()>> {
    let mut used = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: `used` is valid for the write.
    unsafe { libc::clock_gettime(libc::CLOCK_PROCESS_CPUTIME_ID, &raw mut used) };
    let status = std::fs::read_to_string("/proc/self/status")?;
    let kibibytes = |name| status.split_once(name)?.1.split_whitespace().next()?.parse::<usize>().ok();
    let past = if Duration::new(used.tv_sec as u64, used.tv_nsec as u32) > time {
        format!("{time:?} of processor time")
    } else if ["RssAnon:", "VmSwap:"].into_iter().filter_map(kibibytes).sum::<usize>() > memory >> 10 {
        format!("{memory} bytes of memory")
    } else {
        return Ok(Ok(()));
    };
    Ok(Err(ErrorCode::TooLarge.error(format_args!("compiling the module takes more than the limit of {past}"))))
}

/// The test executable stands for any program that embeds Commutant: its `main` knows nothing of the child.
#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;
    use crate::{DeployOptions, Limits, Runtime, Wait};

    /// Asks a shell script in place of the compiler, for a module that is larger than a socket's buffer.
    fn ask_script(script: &str, silence: Duration) -> Result<Vec<u8>> {
        let wasm = vec![0; 4 << 20];
        let plan = Plan { wasm, field_globals: Vec::new(), entries: Vec::new(), max_pages: 1, virtual_size: false };
        let mut command = Command::new("sh");
        command.args(["-c", script]);
        let request = Request { parent: 0, allowance: (&Limits::default()).into(), plan: Cow::Owned(plan) };
        run(command, &request, silence).unwrap()
    }

    #[test]
    fn a_silent_child_is_ended_whether_or_not_it_has_read_its_request() {
        for script in ["exec sleep 100", "cat; exec sleep 100"] {
            let error = ask_script(script, Duration::from_millis(200)).unwrap_err();
            assert!(error.is_retryable() && error.message().contains("no sign of life"), "{error}");
        }
    }

    #[test]
    fn only_a_whole_reply_counts_and_only_a_crash_is_blamed_on_the_module() {
        let outcome = |script| ask_script(script, limits::COMPILER_SILENCE).map_err(|error| error.code());
        assert_eq!(outcome(r#"echo noise; cat; printf '  {"Ok":3}\nabc' >&0"#), Ok(b"abc".to_vec()));
        assert_eq!(outcome(r#"cat; printf '{"Ok":3}\nab' >&0"#), Err(ErrorCode::Overloaded));
        assert_eq!(outcome("kill -KILL $$"), Err(ErrorCode::Overloaded));
        assert_eq!(outcome("ulimit -c 0; kill -ABRT $$"), Err(ErrorCode::InvalidModule));
    }

    /// It takes far more than 10 ms and 16 MiB to compile.
    fn module() -> String {
        let step = "(if (i32.load (local.get 0)) (then (i32.store (local.get 0) (local.get 0))))";
        format!(r#"(module (memory 1) (func (export "run") (param i32) {}))"#, step.repeat(2000))
    }

    #[test]
    fn a_compile_is_stopped_at_its_limits_but_a_stored_type_still_loads() {
        let (folder, usual) = (tempfile::tempdir().unwrap(), Limits::default());
        let brief = Limits { compile_timeout: Duration::from_millis(10), ..usual };
        let small = Limits { max_compile_memory: 16 << 20, ..usual };
        let runtime = Runtime::builder().open(folder.path()).unwrap();
        let space = runtime.space("plugins").wait().unwrap();
        for (limits, words) in [(&brief, "10ms of processor time"), (&small, "16777216 bytes of memory")] {
            let options = DeployOptions::default().limits(limits.clone());
            let error = space.deploy_with("slow", module(), &options).wait().unwrap_err();
            assert!(error.code() == ErrorCode::TooLarge && error.message().ends_with(words), "{error}");
        }
        space.deploy("slow", module()).wait().unwrap();
        runtime.close().wait().unwrap();

        std::fs::remove_dir_all(folder.path().join("code")).unwrap();
        let runtime = Runtime::builder().limits(Limits { max_compile_memory: 1, ..brief }).open(folder.path()).unwrap();
        runtime.space("plugins").wait().unwrap().call("slow", "a", "run", [0]).wait().unwrap();
    }
}
