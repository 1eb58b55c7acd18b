//! Host functions, as each guest language's SDK calls them.

use commutant::{DeployOptions, Error, ErrorCode, Runtime, Value, Wait};
use std::fs;

#[test]
#[ignore = "tests/test_conformance.py builds the plugins into the folder PLUGINS, and then runs this"]
fn a_plugin_in_each_language_calls_its_host() -> anyhow::Result<()> {
    let builder = Runtime::builder().host_function("repeat", |_, args| match args {
        [Value::String(text), Value::I64(times @ 0..)] => Ok(vec![text.repeat(*times as usize).into()]),
        _ => Err(Error::new(ErrorCode::Rejected, format!("cannot repeat {args:?}"))),
    });
    let runtime = builder.in_memory()?;
    let space = runtime.space("default").wait()?;
    for entry in fs::read_dir(std::env::var("PLUGINS")?)? {
        let entry = entry?;
        if entry.file_type()?.is_dir() {
            continue;
        }
        let module = fs::read(entry.path())?;
        let refusal = space.deploy("stranger", &module).wait().expect_err("`repeat` is not granted");
        assert!(refusal.to_string().contains("repeat"), "{refusal}");

        space.deploy_with("plugin", &module, &DeployOptions::default().grant("repeat")).wait()?;
        let shout = |times: i64| space.call("plugin", "a", "shout", ("hé", times)).wait();
        for times in [0, 3, 50_000] {
            assert_eq!(shout(times)?.parse::<String>()?, "hé".repeat(times as usize));
        }
        assert!(shout(-1).expect_err("the host refuses").to_string().contains("cannot repeat"));
        println!("checked {}", entry.file_name().display());
    }
    Ok(())
}
