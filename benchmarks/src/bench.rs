//! What every workload is given: the options, the folders, and guests built from source.

use crate::load::Shape;
use crate::timing::Window;
use anyhow::{Context, Result, ensure};
use std::cell::RefCell;
use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

/// The variable that turns off some of the host's ways of admitting and running calls.
pub const WITHOUT: &str = "COMMUTANT_WITHOUT";

#[derive(Clone, clap::Args)]
pub struct Options {
    /// How long to measure in each run [default: 1 to 4, by workload]
    #[arg(long, value_parser = seconds)]
    seconds: Option<f64>,
    /// The server to measure, or a script that execs it. Workloads on the library use the one linked here
    #[arg(long, value_name = "FILE")]
    binary: Option<PathBuf>,
    /// A further argument for `commutant serve`, as in --serve=--log-retention=1GiB
    #[arg(long, value_name = "ARG", allow_hyphen_values = true)]
    pub serve: Vec<String>,
    /// Connections and the requests in flight on each, as in 8x16, in place of a workload's own
    #[arg(long, value_name = "NxM")]
    pub shape: Option<Shape>,
    /// Use little data and short runs, to test the benchmarks themselves
    #[arg(long)]
    quick: bool,
    /// The folder of tools/install-toolchains, which also holds the peers
    #[arg(long, env = "COMMUTANT_TOOLS", hide = true)]
    tools: Option<PathBuf>,
}

impl Options {
    /// Gives a child runner the options that affect a run. `shape` holds if the user chose none.
    pub fn pass_on(&self, command: &mut Command, shape: Option<Shape>) {
        command.args(self.seconds.map(|seconds| format!("--seconds={seconds}")));
        command.args(self.serve.iter().map(|arg| format!("--serve={arg}")));
        command.args(self.shape.or(shape).map(|shape| format!("--shape={shape}")));
        command.args(self.quick.then_some("--quick"));
        command.envs(self.tools.iter().map(|tools| ("COMMUTANT_TOOLS", tools)));
    }
}

fn seconds(text: &str) -> Result<f64> {
    let seconds = text.parse()?;
    ensure!((0.01..=3600.0).contains(&seconds), "it must be from 0.01 to 3600");
    Ok(seconds)
}

/// The repository.
pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("the crate is in a workspace")
}

pub struct Bench {
    pub options: Options,
    pub binary: PathBuf,
    /// The repository that the guests come from.
    source: PathBuf,
    modules: RefCell<HashMap<PathBuf, Vec<u8>>>,
}

impl Bench {
    pub fn new(options: Options) -> Result<Bench> {
        let binary = options.binary.clone().unwrap_or(std::env::current_exe()?.with_file_name("commutant"));
        let binary = binary.canonicalize().with_context(|| format!("cannot find {}", binary.display()))?;
        Ok(Bench { options, binary, source: root().into(), modules: RefCell::default() })
    }

    /// The same options on another server, with the guests of another repository if one is given.
    pub fn on_server(&self, binary: PathBuf, source: Option<PathBuf>) -> Bench {
        let source = source.unwrap_or_else(|| self.source.clone());
        Bench { options: self.options.clone(), binary, source, modules: RefCell::default() }
    }

    /// Whether the figures are fit to publish.
    pub fn is_standard(&self) -> bool {
        let Options { quick, shape, serve, .. } = &self.options;
        !cfg!(debug_assertions) && !quick && shape.is_none() && serve.is_empty() && std::env::var_os(WITHOUT).is_none()
    }

    pub fn size<T>(&self, full: T, quick: T) -> T {
        if self.options.quick { quick } else { full }
    }

    /// The window for a workload that is usually measured for this long.
    pub fn window(&self, seconds: f64) -> Window {
        let measured = Duration::from_secs_f64(self.options.seconds.unwrap_or(self.size(seconds, 0.5)));
        Window { warm_up: (measured / 5).min(Duration::from_secs(1)), measured }
    }

    /// A file of a peer that `tools/benchmark` has installed.
    pub fn peer(&self, path: &str) -> Result<PathBuf> {
        let file = self.options.tools.as_ref().map(|tools| tools.join("peers").join(path));
        file.filter(|file| file.exists()).with_context(|| format!("{path} is missing: run tools/benchmark"))
    }

    /// The binary, without the user's settings for it. The ways that are off are so for the library too.
    pub fn commutant(&self) -> Command {
        let mut command = Command::new(&self.binary);
        for (name, _) in std::env::vars_os() {
            if name.as_encoded_bytes().starts_with(b"COMMUTANT_") && name != "COMMUTANT_RUSTC" && name != WITHOUT {
                command.env_remove(name);
            }
        }
        command
    }

    /// One of the types in `benchmarks/guests`.
    pub fn guest(&self, name: &str) -> Result<Vec<u8>> {
        self.build(&self.source.join("benchmarks/guests").join(name))
    }

    /// The module that `commutant build` makes of a project.
    pub fn build(&self, project: &Path) -> Result<Vec<u8>> {
        if let Some(module) = self.modules.borrow().get(project) {
            return Ok(module.clone());
        }
        let target = self.source.join("target/guests");
        let mut command = self.commutant();
        command.arg("build").arg(project).env("CARGO_TARGET_DIR", &target).env("CARGO_BUILD_BUILD_DIR", &target);
        let module = std::fs::read(output(&mut command)?.trim_end())?;
        self.modules.borrow_mut().insert(project.into(), module.clone());
        Ok(module)
    }
}

/// Runs a command that must succeed, and returns what it printed.
pub fn output(command: &mut Command) -> Result<String> {
    let program = command.get_program().display().to_string();
    let done = command.stdin(Stdio::null()).output().with_context(|| format!("cannot run {program}"))?;
    let (printed, errors) = (String::from_utf8_lossy(&done.stdout), String::from_utf8_lossy(&done.stderr));
    ensure!(done.status.success(), "{program} failed ({}):\n{printed}{errors}", done.status);
    Ok(printed.into())
}
