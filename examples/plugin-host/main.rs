//! A chat room that strangers can extend with plugins, in any language.
//!
//! ```sh
//! commutant build examples/plugin-host/plugins/greeter    # Rust; karma is JavaScript and moderator is C
//! cargo run --release --example plugin-host room-data
//! /load greeter examples/plugin-host/plugins/greeter/build/type.wasm
//! ada: hello
//! ```
//!
//! Each message is one transaction that calls `hear(user, text)` on every plugin. A plugin can keep state, refuse the
//! message, and `say` something, which is heard only if no plugin refuses. Plugins and their state outlast a restart.

use commutant::{Call, DeployOptions, Error, ErrorCode, Limits, Runtime, Space, Wait};
use std::time::Duration;

type Outcome = Result<(), Box<dyn std::error::Error>>;

fn main() -> Outcome {
    let folder = std::env::args().nth(1).ok_or("usage: plugin-host DATA_FOLDER")?;
    let runtime = Runtime::builder()
        .host_function("say", |call, args| {
            let text = args.first().and_then(|text| text.as_str());
            let text = text.ok_or_else(|| Error::new(ErrorCode::Trapped, "say takes a string"))?;
            let line = format!("<{}> {}", call.ty(), text.escape_debug());
            call.after_commit(move || println!("{line}"));
            Ok(Vec::new())
        })
        .open(folder)?;
    let plugins = runtime.space("plugins").wait()?;
    for line in std::io::stdin().lines() {
        if let Err(error) = obey(&plugins, line?.trim()) {
            println!("refused: {}", error.to_string().escape_debug());
        }
    }
    Ok(runtime.close().wait()?)
}

fn obey(plugins: &Space, line: &str) -> Outcome {
    match (line.splitn(3, ' ').collect::<Vec<_>>().as_slice(), line.split_once(": ")) {
        (["/load", name, file], _) => load(plugins, name, &std::fs::read(file)?)?,
        (["/unload", name], _) => plugins.remove_type(name).wait()?,
        (["/plugins"], _) => println!("{}", plugins.types().join(" ")),
        (_, Some((user, text))) => {
            let hear = |plugin: String| Call::new(plugin, "lobby", "hear", (user, text));
            plugins.transact(&plugins.types().into_iter().map(hear).collect::<Vec<_>>()).wait()?;
        }
        _ => println!("write USER: TEXT, /load NAME FILE, /unload NAME or /plugins"),
    }
    Ok(())
}

/// Loads a plugin, or replaces it and keeps its state.
fn load(plugins: &Space, name: &str, module: &[u8]) -> Outcome {
    let mut limits = Limits::default();
    limits.op_timeout = Duration::from_secs(1);
    limits.max_memory = 16 << 20;
    let options = DeployOptions::default().limits(limits).grant("say");
    let trial = plugins.deploy_with(name, module, &options.clone().dry_run(true)).wait()?;
    trial.description.operations.get("hear").ok_or("a plugin needs an operation `hear`")?;
    plugins.deploy_with(name, module, &options).wait()?;
    Ok(())
}
