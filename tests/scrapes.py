"""Reads a server's metrics as Prometheus would."""

from prometheus_client.openmetrics.parser import text_string_to_metric_families

from harness import Client


def metrics(client: Client) -> dict[tuple[str, ...], float]:
    """Each sample, by its name without the prefix and then the values of its labels."""
    families = text_string_to_metric_families(client.send("GET", "/metrics").body.decode())
    samples = [sample for family in families for sample in family.samples]
    return {(sample.name.removeprefix("commutant_"), *sample.labels.values()): sample.value for sample in samples}
