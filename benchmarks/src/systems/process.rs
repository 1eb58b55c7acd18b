//! A server's process, and what Linux's `/proc` says that it and its children use.

use crate::wire::PATIENCE;
use anyhow::{Context, Result, bail};
use std::fs::{self, File};
use std::net::{Ipv4Addr, TcpListener};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

pub struct Process {
    child: Child,
    log: PathBuf,
    stop: libc::c_int,
}

/// A port on loopback that nothing listens on.
pub fn free_port() -> Result<u16> {
    Ok(TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?.port())
}

/// Has the command's process sent the signal `stop` if this one is killed.
pub fn end_with_parent(command: &mut Command, stop: libc::c_int) -> &mut Command {
    #[cfg(target_os = "linux")]
    // SAFETY: the closure makes one system call, with no pointers.
    unsafe {
        command.pre_exec(move || {
            libc::prctl(libc::PR_SET_PDEATHSIG, stop as libc::c_ulong);
            Ok(())
        });
    }
    command
}

impl Process {
    /// Starts a server that prints into `folder`. The signal `stop` must end it at once.
    pub fn start(command: &mut Command, folder: &Path, stop: libc::c_int) -> Result<Process> {
        let log = folder.join("output.txt");
        let file = File::create(&log)?;
        command.current_dir(folder).stdin(Stdio::null()).stdout(file.try_clone()?).stderr(file);
        end_with_parent(command, stop);
        let child = command.spawn().with_context(|| format!("cannot start {}", command.get_program().display()))?;
        Ok(Process { child, log, stop })
    }

    /// Waits until the server prints `words`, and returns the rest of that line.
    pub fn wait_for(&mut self, words: &str) -> Result<String> {
        self.wait_until(|printed| Some(printed.split_once(words)?.1.split_once('\n')?.0.into()))
    }

    /// Waits until `ready`, which sees what the server has printed, gives something.
    pub fn wait_until<T>(&mut self, mut ready: impl FnMut(&str) -> Option<T>) -> Result<T> {
        let started = Instant::now();
        loop {
            let (ended, printed) = (self.child.try_wait()?.is_some(), fs::read_to_string(&self.log)?);
            if ended || started.elapsed() > PATIENCE {
                bail!("a server did not start:\n{printed}");
            }
            if let Some(found) = ready(&printed) {
                return Ok(found);
            }
            std::thread::sleep(Duration::from_millis(5));
        }
    }

    pub fn stop(&mut self) {
        match self.child.try_wait() {
            Ok(None) => {
                // SAFETY: it takes no pointers, and the id is that of a child which has not been waited for.
                unsafe { libc::kill(self.child.id() as libc::pid_t, self.stop) };
                let _ = self.child.wait();
            }
            Ok(Some(status)) if std::os::unix::process::ExitStatusExt::signal(&status) == Some(self.stop) => {}
            _ => eprintln!("a server ended by itself:\n{}", fs::read_to_string(&self.log).unwrap_or_default()),
        }
    }

    /// A file of `/proc` for the process and each of its children.
    fn read(&self, name: &str) -> Vec<String> {
        let id = self.child.id().to_string();
        let read = |id: &str, name: &str| fs::read_to_string(format!("/proc/{id}/{name}")).ok();
        let is_ours = |other: &String| {
            *other == id || read(other, "stat").is_some_and(|stat| stat_fields(&stat).nth(1) == Some(&id))
        };
        let all = fs::read_dir("/proc").into_iter().flatten().flatten();
        let ids = all.filter_map(|entry| entry.file_name().into_string().ok()).filter(is_ours);
        ids.filter_map(|id| read(&id, name)).collect()
    }

    /// The bytes that are resident now. A page that processes share counts once.
    pub fn memory(&self) -> f64 {
        self.read("smaps_rollup").iter().map(|text| bytes(text, "Pss:")).sum()
    }

    /// The most bytes that have ever been resident.
    pub fn peak_memory(&self) -> f64 {
        self.read("status").iter().map(|text| bytes(text, "VmHWM:")).sum()
    }

    /// The processor time so far, with that of children that have ended.
    pub fn cpu(&self) -> Duration {
        self.read("stat").iter().map(|stat| cpu(stat)).sum()
    }

    pub fn own_cpu() -> Duration {
        cpu(&fs::read_to_string("/proc/self/stat").unwrap_or_default())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.stop();
    }
}

/// Those after the program's name.
fn stat_fields(stat: &str) -> impl Iterator<Item = &str> {
    stat.rsplit(')').next().unwrap_or_default().split_whitespace()
}

fn cpu(stat: &str) -> Duration {
    const TICK: Duration = Duration::from_millis(10);
    TICK * stat_fields(stat).skip(11).take(4).filter_map(|ticks| ticks.parse::<u32>().ok()).sum::<u32>()
}

fn bytes(text: &str, label: &str) -> f64 {
    let kib = text.lines().find_map(|line| line.strip_prefix(label)?.split_whitespace().next()?.parse().ok());
    kib.unwrap_or(0.0) * 1024.0
}
