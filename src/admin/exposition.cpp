#include "exposition.h"

#include <prometheus/text_serializer.h>

#include <limits>

namespace evenkeel::admin {

Labels with(Labels labels, std::string name, std::string_view value) {
    labels.push_back({std::move(name), std::string(value)});
    return labels;
}

void FamilyBuffer::write_out() {
    if (unwritten.front().metric.empty()) return;
    const std::string text = prometheus::TextSerializer().Serialize(unwritten);
    const std::size_t after_heading = text.find('\n', text.find("\n# TYPE") + 1) + 1;
    pieces.push_back(text.substr(pieces.empty() ? 0 : after_heading));
    unwritten.front().metric.clear();
}

prometheus::ClientMetric& Family::add_series(Labels labels) const {
    constexpr std::size_t most_unwritten = 256;
    if (buffer_.unwritten.front().metric.size() == most_unwritten) buffer_.write_out();
    prometheus::ClientMetric& series = buffer_.unwritten.front().metric.emplace_back();
    series.label = std::move(labels);
    return series;
}

void Family::add_histogram(Labels labels, std::span<const stats::Histogram* const> parts) const {
    constexpr auto& bounds = stats::Histogram::bounds;
    prometheus::ClientMetric::Histogram& histogram = add_series(std::move(labels)).histogram;
    for (std::size_t i = 0; i <= bounds.size(); ++i) {
        for (const stats::Histogram* part : parts) histogram.sample_count += part->bucket(i);
        histogram.bucket.push_back({histogram.sample_count, i < bounds.size()
                                                                ? to_seconds(bounds[i])
                                                                : std::numeric_limits<double>::infinity()});
    }
    for (const stats::Histogram* part : parts) histogram.sample_sum += to_seconds(part->sum());
}

Family Exposition::counter(std::string name, std::string help) {
    return declare(std::move(name), std::move(help), prometheus::MetricType::Counter);
}

Family Exposition::gauge(std::string name, std::string help) {
    return declare(std::move(name), std::move(help), prometheus::MetricType::Gauge);
}

Family Exposition::summary(std::string name, std::string help) {
    return declare(std::move(name), std::move(help), prometheus::MetricType::Summary);
}

Family Exposition::histogram(std::string name, std::string help) {
    return declare(std::move(name), std::move(help), prometheus::MetricType::Histogram);
}

Family Exposition::declare(std::string name, std::string help, prometheus::MetricType type) {
    buffers_.push_back({{{std::move(name), std::move(help), type, {}}}});
    return Family(buffers_.back());
}

std::vector<std::string> Exposition::serialize() && {
    std::vector<std::string> pieces;
    for (FamilyBuffer& buffer : buffers_) {
        buffer.write_out();
        std::ranges::move(buffer.pieces, std::back_inserter(pieces));
    }
    return pieces;
}

}  // namespace evenkeel::admin
