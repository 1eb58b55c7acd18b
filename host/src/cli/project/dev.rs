//! `commutant dev`: a server, and a thread that builds and deploys a project whenever its source changes.

use super::{BUILD_FOLDER, is_source};
use crate::api::limits::{SAVE_BURST_EVENTS, SAVE_QUIET_TIME};
use crate::cli::client::Reply;
use crate::cli::{input, serve, types};
use crate::{DeployOptions, Runtime, Wait};
use anyhow::{Context, Result, ensure};
use notify::{Event, RecursiveMode, Watcher};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{Receiver, sync_channel};

#[derive(clap::Args)]
#[group(id = "dev")]
pub(in crate::cli) struct Args {
    /// The project's folder
    #[arg(default_value = ".")]
    dir: PathBuf,
    /// The type's name [default: the folder's]
    #[arg(long = "type", value_name = "TYPE")]
    ty: Option<String>,
    /// Deploy even if that changes what stored objects show
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    serve: serve::Args,
}

struct Project {
    dir: PathBuf,
    ty: String,
    options: DeployOptions,
}

pub(in crate::cli) fn run(Args { dir, ty, force, serve }: Args) -> Result<()> {
    let (root, _) = super::open(&dir)?;
    let ty = ty.unwrap_or_else(|| root.file_name().unwrap_or_default().to_string_lossy().into_owned());
    ensure!(commutant_analyzer::is_name(&ty), "`{ty}` cannot name a type: choose a name with --type");

    // One waiting signal is enough: a build takes in every save before it.
    let (signal, saves) = sync_channel(1);
    let watched = root.clone();
    let mut watcher = notify::recommended_watcher(move |event: notify::Result<Event>| {
        if event.is_ok_and(|event| is_save(&event, &watched)) {
            let _ = signal.try_send(());
        }
    })?;
    watcher.watch(&root, RecursiveMode::Recursive).with_context(|| format!("cannot watch {}", root.display()))?;

    let project = Project { dir, ty, options: DeployOptions::default().force(force) };
    serve::run_with(serve, |runtime| {
        let runtime = runtime.clone();
        std::thread::spawn(move || project.follow(&runtime, &saves));
    })
}

/// Only source files count. Else the server's data, or its output sent to a file there, would cause build after build.
fn is_save(event: &Event, root: &Path) -> bool {
    let is_ignored = |name: &str| name.starts_with('.') || [BUILD_FOLDER, "target", "node_modules"].contains(&name);
    let counts = |path: &Path| is_source(path) && !path.iter().any(|name| is_ignored(&name.to_string_lossy()));
    let mut paths = event.paths.iter().filter_map(|path| path.strip_prefix(root).ok());
    event.need_rescan() || !event.kind.is_access() && paths.any(counts)
}

impl Project {
    fn follow(&self, runtime: &Runtime, saves: &Receiver<()>) {
        loop {
            if let Err(error) = self.deploy(runtime) {
                note!("error: {error:#}\nNothing was deployed. Save a file to try again.");
            }
            if saves.recv().is_err() {
                return;
            }
            // An editor may save in several steps.
            for _ in 0..SAVE_BURST_EVENTS {
                if saves.recv_timeout(SAVE_QUIET_TIME).is_err() {
                    break;
                }
            }
        }
    }

    fn deploy(&self, runtime: &Runtime) -> Result<()> {
        let module = input::read_module(&self.dir)?;
        let deployed = runtime.space("default").wait()?.deploy_with(&self.ty, &module, &self.options).wait()?;
        // The deploy has happened, even if nobody reads about it.
        let _ = types::show_deployed(&self.ty, &Reply::of(&deployed)?, false);
        Ok(())
    }
}
