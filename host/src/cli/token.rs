//! `commutant token create`, `list` and `revoke`.

use super::client::{Client, Remote};
use super::input;
use super::output::clean;
use super::table::Table;
use crate::{Mode, Scope};
use anyhow::{Context, Result};
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};
use std::path::PathBuf;
use ureq::http::Method;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    remote: Remote,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Create a token and print its secret, which is shown only this once
    Create(CreateArgs),
    /// List the tokens and their rights
    List,
    /// Revoke a token, with effect at once
    Revoke {
        /// The token's name
        name: String,
    },
}

#[derive(clap::Args)]
struct CreateArgs {
    /// Its name, which guests see as the caller
    name: String,
    /// Give it every right: to manage tokens, to deploy, and all spaces unless --spaces is given
    #[arg(long)]
    admin: bool,
    /// Let it deploy and remove types
    #[arg(long)]
    deploy: bool,
    /// Let it open only read-only transactions, so that it cannot keep locks between requests
    #[arg(long, conflicts_with = "admin")]
    no_locks: bool,
    /// The spaces that it reaches; a `*` at the end matches any rest [default: the one in --space]
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    spaces: Vec<String>,
    /// The types that it reaches, as a name or a pattern
    #[arg(long = "type", value_name = "TYPE", default_value = "*")]
    ty: String,
    /// The objects that it reaches, as an id or a pattern
    #[arg(long, default_value = "*")]
    id: String,
    /// Let it call only these operations
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    operations: Option<Vec<String>>,
    /// Let it do only what fits in this vector, such as balance=read,visits=add
    #[arg(long, value_name = "FIELD=MODE", value_delimiter = ',', value_parser = field_and_mode)]
    access: Option<Vec<(String, Mode)>>,
    /// Read several scopes from a JSON file: [{"type", "id", "operations", "access"}, …]
    #[arg(long, value_name = "FILE", conflicts_with_all = ["ty", "id", "operations", "access"])]
    scopes: Option<PathBuf>,
}

fn field_and_mode(text: &str) -> Result<(String, Mode), &'static str> {
    let parsed = text
        .split_once('=')
        .and_then(|(field, mode)| Some((field.trim().to_owned(), serde_json::from_value(mode.trim().into()).ok()?)));
    parsed.ok_or("write FIELD=read, FIELD=add or FIELD=write")
}

#[derive(Serialize, Deserialize)]
struct Rights {
    name: String,
    admin: bool,
    deploy: bool,
    /// Absent unless it is false.
    #[serde(skip_serializing_if = "Option::is_none")]
    locks: Option<bool>,
    spaces: Vec<String>,
    scopes: Vec<Scope>,
}

pub(super) fn run(Args { action, remote }: Args) -> Result<()> {
    let client = remote.connect()?;
    match action {
        Action::Create(args) => create(&remote, &client, args),
        Action::List => list(&remote, &client),
        Action::Revoke { name } => {
            let reply = client.server_request(Method::DELETE, &["tokens", &name]).send()?;
            remote.print(&reply, |_: IgnoredAny| say!("revoked {}", clean(&name)))
        }
    }
}

fn create(remote: &Remote, client: &Client, args: CreateArgs) -> Result<()> {
    #[derive(Deserialize)]
    struct Created {
        token: String,
    }
    let scopes = match &args.scopes {
        Some(path) => serde_json::from_str(&input::read_text(path)?)
            .with_context(|| format!("{} is not a JSON array of scopes", path.display()))?,
        None => {
            let access = args.access.map(|modes| modes.into_iter().collect());
            vec![Scope { ty: args.ty, id: args.id, operations: args.operations, access }]
        }
    };
    let spaces = match (args.spaces.is_empty(), args.admin) {
        (false, _) => args.spaces,
        (true, true) => vec!["*".to_owned()],
        (true, false) => vec![remote.space.clone()],
    };
    let (deploy, locks) = (args.deploy || args.admin, args.no_locks.then_some(false));
    let rights = Rights { name: args.name, admin: args.admin, deploy, locks, spaces, scopes };
    let body = serde_json::to_vec(&rights)?;
    let reply = client.server_request(Method::POST, &["tokens"]).body(&body).send()?;
    remote.print(&reply, |Created { token }| {
        note!("Keep this secret now: the server stores only its hash. Give it to commands in COMMUTANT_TOKEN.");
        say!("{token}")
    })
}

fn list(remote: &Remote, client: &Client) -> Result<()> {
    #[derive(Deserialize)]
    struct Tokens {
        tokens: Vec<Rights>,
    }
    remote.print(&client.server_request(Method::GET, &["tokens"]).send()?, |Tokens { tokens }| {
        if tokens.is_empty() {
            note!("no tokens: anyone on the server's machine may do anything");
            return Ok(());
        }
        let mut table = Table::with_heading(&["name", "rights", "spaces", "scopes"]).wrapped();
        for token in tokens {
            let no_locks = token.locks == Some(false);
            let rights = [(token.admin, "admin"), (token.deploy, "deploy"), (true, "call"), (no_locks, "no-locks")];
            let rights: Vec<_> = rights.into_iter().filter_map(|(has, right)| has.then_some(right)).collect();
            let scopes: Vec<_> = token.scopes.iter().map(scope).collect();
            table.row([token.name, rights.join(","), token.spaces.join(","), scopes.join("; ")]);
        }
        table.print()
    })
}

/// Such as `account/eu-* calling visit within visits=add`.
fn scope(scope: &Scope) -> String {
    let mut text = format!("{}/{}", scope.ty, scope.id);
    if let Some(operations) = &scope.operations {
        text += &format!(" calling {}", operations.join(","));
    }
    if let Some(access) = &scope.access {
        let modes: Vec<_> = access.iter().map(|(field, mode)| format!("{field}={mode}")).collect();
        text += &format!(" within {}", modes.join(","));
    }
    text
}
