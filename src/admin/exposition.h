#pragma once

#include <prometheus/metric_family.h>

#include <array>
#include <deque>
#include <span>
#include <string>
#include <vector>

#include "evenkeel/stats/counters.h"

namespace evenkeel::admin {

using Labels = std::vector<prometheus::ClientMetric::Label>;

inline constexpr std::array<std::string_view, stats::StatusCounters::classes> code_labels{
    "none", "1xx", "2xx", "3xx", "4xx", "5xx"};

Labels with(Labels labels, std::string name, std::string_view value);

/// One metric's series. They become text a few at a time, since a large fleet has hundreds of thousands.
struct FamilyBuffer {
    void write_out();

    std::vector<prometheus::MetricFamily> unwritten;  ///< Just one, but the serializer wants a list.
    std::vector<std::string> pieces = {};
};

class Family {
public:
    explicit Family(FamilyBuffer& buffer) : buffer_(buffer) {}

    template <typename Number>
    void add(Labels labels, Number value) const {
        prometheus::ClientMetric& series = add_series(std::move(labels));
        series.counter.value = series.gauge.value = static_cast<double>(value);
    }

    /// Without quantiles.
    void add_summary(Labels labels, Duration sum, std::uint64_t count) const {
        add_series(std::move(labels)).summary = {count, to_seconds(sum), {}};
    }

    /// The sum of `parts`.
    void add_histogram(Labels labels, std::span<const stats::Histogram* const> parts) const;

private:
    prometheus::ClientMetric& add_series(Labels labels) const;

    FamilyBuffer& buffer_;
};

/// One scrape, while it is being gathered.
class Exposition {
public:
    Family counter(std::string name, std::string help);
    Family gauge(std::string name, std::string help);
    Family summary(std::string name, std::string help);
    Family histogram(std::string name, std::string help);

    std::vector<std::string> serialize() &&;

private:
    Family declare(std::string name, std::string help, prometheus::MetricType type);

    std::deque<FamilyBuffer> buffers_;
};

/// The `process_*` series that every Prometheus client library has.
void add_process_metrics(Exposition& out, WallTime started_at);

}  // namespace evenkeel::admin
