//! `commutant bench`: loads a user's own type, from a file in this process or on a server.

mod load;
mod mix;
mod report;
mod target;

pub(super) use load::{Length, Load};
pub(super) use mix::Mix;
pub(super) use target::Target;

use super::client::{Remote, Reply};
use super::description::Description;
use super::input;
use super::output::{clean, count};
use crate::api::limits::BENCH_CLIENTS;
use crate::{Control, Runtime, Wait};
use anyhow::{Context, Result, ensure};
use clap::value_parser;
use mix::Step;
use report::Report;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

const EXAMPLES: &str = "\
Placeholders in arguments:
  {1..100}  an integer from that range    {id}      the id of one of the objects
  {client}  the client's number           {serial}  a number that no other call has

Examples:
  commutant bench account.wat 'deposit {1..100}' 9:visit --control object,dynamic
  commutant bench bank 'transfer {id} 1' --objects 1000 --setup 'deposit 1000000'";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Args {
    /// A module or a ./project to run in this process, or a type on the server, whose objects bench-0, bench-1… change
    #[arg(value_name = "FILE|TYPE")]
    subject: String,
    /// The mix, each as '[WEIGHT:]OP [ARG…]' [default: every operation, with sample arguments]
    #[arg(value_name = "CALL")]
    mix: Vec<String>,
    /// A call to make once on each object first; may be repeated
    #[arg(long, value_name = "CALL")]
    setup: Vec<String>,
    /// How many objects the calls are spread over
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u64).range(1..))]
    objects: u64,
    /// How many calls are in flight
    #[arg(long, value_name = "N", default_value_t = 32, value_parser = value_parser!(u64).range(1..=BENCH_CLIENTS))]
    clients: u64,
    /// How long to run
    #[arg(long, value_name = "TIME", default_value = "5s")]
    duration: humantime::Duration,
    /// Stop after this many calls instead
    #[arg(long, value_name = "N", conflicts_with = "duration", value_parser = value_parser!(u64).range(1..))]
    calls: Option<u64>,
    /// Keep each transaction open this long after its call
    #[arg(long, value_name = "TIME")]
    think: Option<humantime::Duration>,
    /// For a file: the monitor's rule, or several to compare
    #[arg(long, value_name = "RULE", value_delimiter = ',')]
    control: Vec<Control>,
    /// For a file: keep objects in memory, and not in a temporary folder
    #[arg(long)]
    memory: bool,
    /// The seed of the random choices
    #[arg(long, default_value_t = 1)]
    seed: u64,
    #[command(flatten)]
    remote: Remote,
}

pub(super) fn run(args: Args) -> Result<()> {
    ensure!(!args.duration.is_zero(), "--duration must be more than zero");
    let path = Path::new(&args.subject);
    let is_file = path.is_file()
        || !commutant_analyzer::is_name(&args.subject)
        || path.extension().is_some_and(|ending| ending == "wasm" || ending == "wat");
    let reports = if is_file { args.run_file(path)? } else { vec![args.run_on_server()?] };

    if args.remote.json {
        say!("{}", serde_json::json!({ "runs": reports }))?;
    } else if let [first, others @ ..] = &reports[..]
        && first.total.committed > 0
    {
        for (index, other) in others.iter().enumerate() {
            let (gap, ratio) = (if index == 0 { "\n" } else { "" }, other.total.rate / first.total.rate);
            say!("{gap}{} has {ratio:.2} times the rate of {}.", other.control, first.control)?;
        }
    }
    if let Some(failure) = reports.iter().find_map(Report::total_failure) {
        anyhow::bail!("no call committed: {failure}\nGive other arguments, or prepare the objects with --setup.");
    }
    Ok(())
}

impl Args {
    fn run_file(&self, path: &Path) -> Result<Vec<Report>> {
        let module = input::read_module(path)?;
        let stem = path.file_stem().and_then(|stem| stem.to_str());
        let ty = stem.filter(|stem| commutant_analyzer::is_name(stem)).unwrap_or("bench");
        let controls = if self.control.is_empty() { &[Control::default()] } else { &self.control[..] };
        let mut reports = Vec::new();
        for &control in controls {
            let folder = tempfile::tempdir().context("cannot make a temporary folder")?;
            let builder = Runtime::builder().control(control);
            let runtime = if self.memory { builder.in_memory()? } else { builder.open(folder.path())? };
            let space = runtime.space("default").wait()?;
            let description = space.deploy(ty, &module).wait().with_context(|| path.display().to_string())?;
            let place = if self.memory { "in memory" } else { "durable" };
            let description = Reply::of(&description)?.parse()?;
            let place = reports.is_empty().then_some(place);
            reports.push(self.measure(Target::Local(space), ty, &description, Some(control), place)?);
            runtime.close().wait()?;
        }
        Ok(reports)
    }

    fn run_on_server(&self) -> Result<Report> {
        let ty = &self.subject;
        ensure!(
            self.control.is_empty() && !self.memory,
            "--control and --memory are for a file, and there is no file {ty}: a server keeps the rule it was started with"
        );
        let client = self.remote.connect()?;
        let description = Description::fetch(&client, ty)?;
        self.measure(Target::Remote(client), ty, &description, None, Some("over HTTP"))
    }

    /// `place` is given for the first run, which prints the heading.
    fn measure(
        &self,
        target: Target,
        ty: &str,
        description: &Description,
        control: Option<Control>,
        place: Option<&str>,
    ) -> Result<Report> {
        let load = Arc::new(Load {
            ty: ty.to_owned(),
            mix: Mix::parse(&self.mix, description)?,
            objects: self.objects,
            clients: self.clients,
            think: self.think.map_or(Duration::ZERO, Into::into),
            length: self.calls.map_or(Length::Time(self.duration.into()), Length::Calls),
            seed: self.seed,
        });
        let step = |text: &String| Step::parse(text, description).with_context(|| format!("in --setup `{text}`"));
        let setup: Arc<[Step]> = self.setup.iter().map(step).collect::<Result<_>>()?;
        if let Some(place) = place.filter(|_| !self.remote.json) {
            let (clients, objects) = (count(self.clients as usize, "client"), count(self.objects as usize, "object"));
            let think = self.think.map_or(String::new(), |time| format!(", each transaction open for {time}"));
            say!("{}: {clients} on {objects}, {place}{think}", clean(&self.subject))?;
        }

        let target = Arc::new(target);
        if !setup.is_empty() {
            load.set_up(&target, &setup)?;
        }
        let name = control.map_or("server".to_owned(), |control| control.to_string());
        let title = control.map_or(name.clone(), |control| format!("--control {control}"));
        let report = Report::new(name, &load, load.run(&target, &title)?)?;
        if !self.remote.json {
            report.show(&title)?;
        }
        Ok(report)
    }
}
