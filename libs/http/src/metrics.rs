//! Writes metrics in Prometheus's text format, version 0.0.4.
//!
//! ```
//! use farhand_http::metrics::{Kind, MetricsWriter};
//!
//! let mut writer = MetricsWriter::new("app");
//! writer.gauge("sessions", "Viewers that are connected.", 2);
//! writer.family(Kind::Counter, "requests_total", "Requests that have been answered.");
//! writer.sample("requests_total", &[("method", "GET"), ("status", "200")], 7);
//!
//! assert!(writer.finish().ends_with("app_requests_total{method=\"GET\",status=\"200\"} 7\n"));
//! ```
//!
//! The `prometheus` crate is not used. Most of our values are read from their owners when the page is asked for, so its
//! registry would have to be built anew each time. It also sorts the families, and leaves out those with no sample.

/// The `Content-Type` of a page of metrics.
pub const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

/// Builds a page of metrics, in the order of the calls.
#[derive(Debug)]
pub struct MetricsWriter {
    prefix: &'static str,
    text: String,
}

/// The type of a metric.
#[derive(Clone, Copy, Debug)]
pub enum Kind {
    /// A value that only grows.
    Counter,
    /// A value that goes up and down.
    Gauge,
}

impl MetricsWriter {
    /// Starts a page on which every name begins with `prefix` and an underscore.
    pub fn new(prefix: &'static str) -> Self {
        Self {
            prefix,
            text: String::new(),
        }
    }

    /// Writes a counter that has no labels.
    pub fn counter(&mut self, name: &str, help: &str, value: u64) {
        self.family(Kind::Counter, name, help);
        self.sample(name, &[], value);
    }

    /// Writes a gauge that has no labels.
    pub fn gauge(&mut self, name: &str, help: &str, value: u64) {
        self.family(Kind::Gauge, name, help);
        self.sample(name, &[], value);
    }

    /// Declares a metric, whose [samples](Self::sample) must follow directly. `help` must be one line.
    pub fn family(&mut self, kind: Kind, name: &str, help: &str) {
        let kind = match kind {
            Kind::Counter => "counter",
            Kind::Gauge => "gauge",
        };
        self.declare(kind, name, help);
    }

    /// Declares a metric, whose [histograms](Self::histogram) must follow directly.
    pub fn histogram_family(&mut self, name: &str, help: &str) {
        self.declare("histogram", name, help);
    }

    /// Writes a histogram of `count` values. Each bucket is a bound, and the number of values that are at most that.
    pub fn histogram(
        &mut self,
        name: &str,
        label: (&str, &str),
        buckets: impl Iterator<Item = (f64, u64)>,
        count: u64,
        sum: f64,
    ) {
        let buckets = buckets.map(|(bound, count)| (format!("{bound:?}"), count));
        for (bound, count) in buckets.chain([("+Inf".to_owned(), count)]) {
            self.sample(&format!("{name}_bucket"), &[label, ("le", &bound)], count);
        }
        self.sample(&format!("{name}_count"), &[label], count);
        self.text += &format!(
            "{}_{name}_sum{{{}}} {sum}\n",
            self.prefix,
            format_label(label.0, label.1)
        );
    }

    fn declare(&mut self, kind: &str, name: &str, help: &str) {
        let prefix = self.prefix;
        self.text += &format!("# HELP {prefix}_{name} {help}\n");
        self.text += &format!("# TYPE {prefix}_{name} {kind}\n");
    }

    /// Writes one value of a metric. Each label is a name and a value.
    pub fn sample(&mut self, name: &str, labels: &[(&str, &str)], value: u64) {
        self.text += &format!("{}_{name}", self.prefix);

        if !labels.is_empty() {
            let labels: Vec<String> = labels.iter().map(|(name, value)| format_label(name, value)).collect();
            self.text += &format!("{{{}}}", labels.join(","));
        }

        self.text += &format!(" {value}\n");
    }

    /// Returns the page.
    pub fn finish(self) -> String {
        self.text
    }
}

fn format_label(name: &str, value: &str) -> String {
    let escaped = value.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n");
    format!("{name}=\"{escaped}\"")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_page_is_in_the_text_format() {
        let mut writer = MetricsWriter::new("app");
        writer.gauge("up", "Up.", 1);
        writer.family(Kind::Counter, "hits_total", "Hits.");
        writer.sample("hits_total", &[("a", "b"), ("c", "\"\\\n")], 2);

        let expected = r#"# HELP app_up Up.
# TYPE app_up gauge
app_up 1
# HELP app_hits_total Hits.
# TYPE app_hits_total counter
app_hits_total{a="b",c="\"\\\n"} 2
"#;
        assert_eq!(writer.finish(), expected);
    }
}
