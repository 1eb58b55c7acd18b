//! The metrics as Prometheus reads them.

use super::{BUCKETS, Protocol};
use crate::Contention;
use crate::server::load::Quotas;
use crate::server::session::ServerState;
use crate::server::tokens::Grant;
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, NoLabelSet};
use prometheus_client::metrics::MetricType;
use prometheus_client::registry::Registry;

type Labels = Vec<(&'static str, String)>;

#[derive(Debug)]
enum Family {
    Counter(Vec<(Labels, f64)>),
    Gauge(Vec<(Labels, f64)>),
    Histogram { sum: f64, buckets: Vec<(f64, u64)> },
}

/// The name, help text and samples of each family.
#[derive(Debug, Default)]
struct Scrape(Vec<(&'static str, &'static str, Family)>);

/// The metrics that `grant` may see, as OpenMetrics text. Every label is a name or a code, so none needs escaping.
pub(in crate::server) fn render(server: &ServerState, grant: &Grant) -> String {
    let mut scrape = Scrape::default();
    if grant.rights.admin {
        scrape.add_server(server);
    }
    scrape.add_spaces(server, grant);
    let (mut registry, mut text) = (Registry::with_prefix("commutant"), String::new());
    registry.register_collector(Box::new(scrape));
    prometheus_client::encoding::text::encode(&mut text, &registry).expect("a string takes any text");
    text
}

impl Scrape {
    fn add_server(&mut self, server: &ServerState) {
        let metrics = &server.metrics;
        let mut requests = Vec::new();
        for (protocol, name) in [(Protocol::Http as usize, "http"), (Protocol::Socket as usize, "socket")] {
            let labels = |outcome: &str| vec![("protocol", name.into()), ("outcome", outcome.into())];
            requests.push((labels("ok"), metrics.successes.sum(protocol) as f64));
            for &code in metrics.codes.iter().filter_map(|code| code.get()) {
                let count = metrics.failures[protocol].sum(code as usize);
                requests.push((labels(serde_json::json!(code).as_str().unwrap_or_default()), count as f64));
            }
        }
        let seconds = |micros| if micros == u64::MAX { f64::MAX } else { micros as f64 / 1e6 };
        let latency = Family::Histogram {
            sum: seconds(metrics.latency.sum(BUCKETS.len())),
            buckets: BUCKETS.iter().enumerate().map(|(n, &bound)| (seconds(bound), metrics.latency.sum(n))).collect(),
        };
        let gauge = |value: usize| Family::Gauge(vec![(vec![], value as f64)]);
        let ways = server.runtime.ways().into_iter().map(|(way, count)| (vec![("way", way.into())], count as f64));
        self.0.extend([
            ("requests", "Requests answered.", Family::Counter(requests)),
            ("http_request_seconds", "The time from an HTTP request's head to its reply.", latency),
            ("connections", "Open connections.", gauge(server.connections.used())),
            ("ways", "Uses of each way of admitting and running calls.", Family::Counter(ways.collect())),
            (
                "snapshot_bytes",
                "Bytes of old values that are kept for snapshots.",
                gauge(server.runtime.snapshot_bytes()),
            ),
        ]);
    }

    /// A space that has moved to another node is that node's to report.
    fn add_spaces(&mut self, server: &ServerState, grant: &Grant) {
        let tenants = server.tenants.read().clone();
        let mut spaces = Vec::new();
        for (name, tenant) in tenants.into_iter().filter(|(name, _)| grant.reaches(name)) {
            if let Some(space) = server.runtime.open_space(&name) {
                spaces.push((vec![("space", name)], grant.restrict(space).contention(), tenant));
            }
        }
        spaces.sort_by(|a, b| a.0.cmp(&b.0));
        let gauge = |used: fn(&Quotas) -> usize| {
            Family::Gauge(
                spaces.iter().map(|(labels, _, tenant)| (labels.clone(), used(&tenant.load) as f64)).collect(),
            )
        };
        let by_field = |amount: fn(&Contention) -> f64| {
            let mut sums = std::collections::BTreeMap::<Labels, f64>::new();
            for (space, contention, _) in &spaces {
                for pair in contention {
                    let field = [("type", pair.ty.to_string()), ("field", pair.field.to_string())];
                    *sums.entry([&space[..], &field].concat()).or_default() += amount(pair);
                }
            }
            Family::Counter(sums.into_iter().collect())
        };
        let requests = spaces.iter().map(|(labels, _, tenant)| (labels.clone(), tenant.requests.sum(0) as f64));
        self.0.extend([
            ("space_requests", "Requests to a space.", Family::Counter(requests.collect())),
            ("waiting_requests", "Requests that wait or run for long.", gauge(|load| load.waiting.used())),
            ("open_transactions", "Open transactions.", gauge(|load| load.transactions.used())),
            ("buffered_bytes", "Bytes of large requests and replies in memory.", gauge(|load| load.buffered.used())),
            ("sockets", "Open sockets.", gauge(|load| load.sockets.used())),
            ("field_waits", "Waits for a field's lock.", by_field(|pair| pair.waits as f64)),
            ("field_wait_seconds", "The time spent in waits for a field's lock.", by_field(|pair| pair.seconds)),
        ]);
    }
}

impl Collector for Scrape {
    fn encode(&self, mut out: DescriptorEncoder) -> std::fmt::Result {
        for (name, help, family) in &self.0 {
            match family {
                Family::Counter(samples) => {
                    let mut out = out.encode_descriptor(name, help, None, MetricType::Counter)?;
                    for (labels, value) in samples {
                        out.encode_family(labels)?.encode_counter::<NoLabelSet, _, u64>(value, None)?;
                    }
                }
                Family::Gauge(samples) => {
                    let mut out = out.encode_descriptor(name, help, None, MetricType::Gauge)?;
                    for (labels, value) in samples {
                        match labels.is_empty() {
                            true => out.encode_gauge(value)?,
                            false => out.encode_family(labels)?.encode_gauge(value)?,
                        }
                    }
                }
                Family::Histogram { sum, buckets } => {
                    let count = buckets.iter().map(|(_, count)| count).sum();
                    let mut out = out.encode_descriptor(name, help, None, MetricType::Histogram)?;
                    out.encode_histogram::<NoLabelSet>(*sum, count, buckets, None)?;
                }
            }
        }
        Ok(())
    }
}
