#include "exposition.h"

#include <prometheus/text_serializer.h>

#include <limits>

namespace evenkeel::admin {

Labels with(Labels labels, std::string name, std::string_view value) {
    labels.push_back({std::move(name), std::string(value)});
    return labels;
}

prometheus::ClientMetric& Family::add_series(Labels labels) const {
    prometheus::ClientMetric& series = family_.metric.emplace_back();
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

Family Exposition::histogram(std::string name, std::string help) {
    return declare(std::move(name), std::move(help), prometheus::MetricType::Histogram);
}

Family Exposition::declare(std::string name, std::string help, prometheus::MetricType type) {
    families_.push_back({std::move(name), std::move(help), type, {}});
    return Family(families_.back());
}

std::string Exposition::serialize() && {
    std::vector<prometheus::MetricFamily> families;
    for (prometheus::MetricFamily& family : families_) {
        if (!family.metric.empty()) families.push_back(std::move(family));
    }
    return prometheus::TextSerializer().Serialize(families);
}

}  // namespace evenkeel::admin
