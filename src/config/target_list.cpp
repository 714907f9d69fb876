#include "evenkeel/config/target_list.h"

#include <fmt/format.h>
#include <nlohmann/json.hpp>

#include <unordered_map>
#include <unordered_set>

#include "decode.h"
#include "table.h"

namespace evenkeel::config {
namespace {

using Json = nlohmann::json;

constexpr std::size_t most_targets = 50'000;
constexpr std::size_t longest_target = 512;

/// Builds no tree, so that no input takes much more memory than its targets do.
class ListReader final : public nlohmann::json_sax<Json> {
public:
    ListReader(Origin origin, const std::string& path) : origin_(origin), reader_(path, known_) {}

    Result<std::vector<Backend>, BadTargetList> read(std::string_view text) && {
        size_ = text.size();
        if (!Json::sax_parse(text, static_cast<json_sax*>(this))) return std::move(failure_);
        // Prometheus' users often give a whole group one name, which then names no backend.
        std::unordered_map<std::string, int> uses;
        for (const Backend& backend : backends_) {
            if (backend.given_name) ++uses[*backend.given_name];
        }
        for (Backend& backend : backends_) {
            if (backend.given_name && uses[*backend.given_name] > 1) backend.given_name.reset();
        }
        return std::move(backends_);
    }

private:
    enum class Place : std::uint8_t { outside, list, group, targets, labels };

    /// Go writes null for a list or a map that was never filled.
    bool null() override { return (place_ != Place::list && place_ != Place::targets) || misplaced(); }
    bool boolean(bool value) override { return label(value ? "true" : "false"); }
    bool number_integer(number_integer_t value) override { return label(std::to_string(value)); }
    bool number_unsigned(number_unsigned_t value) override { return label(std::to_string(value)); }
    bool number_float(number_float_t /*value*/, const string_t& text) override { return label(text); }
    bool binary(binary_t& /*value*/) override { return misplaced(); }

    bool string(string_t& text) override {
        if (place_ != Place::targets) return label(text);
        if (text.size() > longest_target)
            return fail(fmt::format("a target has over {} bytes", longest_target));
        if (backends_.size() + targets_.size() == most_targets) {
            failure_ = {fmt::format("it has more than the limit of {} targets", most_targets), true};
            return false;
        }
        Result<Backend> backend = parse_backend(trim(text), reader_);
        if (!backend)
            return fail(text.find('@') == std::string::npos ? "target " + backend.error().message
                                                            : "a target has credentials; write HOST:PORT");
        if (seen_.insert(backend->target()).second) targets_.push_back(std::move(*backend));
        return true;
    }

    bool key(string_t& text) override {
        key_ = text;
        return place_ != Place::group || key_ == "targets" || key_ == "labels" ||
               fail(fmt::format(R"(a group has "targets" and "labels", and not {})", excerpt(key_, 40)));
    }

    bool start_array(std::size_t /*size*/) override {
        if (place_ == Place::outside) return enter(Place::list);
        return place_ == Place::group && key_ == "targets" ? enter(Place::targets) : misplaced();
    }

    bool start_object(std::size_t /*size*/) override {
        if (place_ == Place::list) return enter(Place::group);
        return place_ == Place::group && key_ == "labels" ? enter(Place::labels) : misplaced();
    }

    bool end_array() override { return enter(place_ == Place::targets ? Place::group : Place::outside); }
    bool end_object() override {
        return place_ == Place::labels ? enter(Place::group) : enter(Place::list) && end_group();
    }

    /// The library's own message would quote the input, which may be anything that a server has sent.
    bool parse_error(std::size_t position, const std::string& /*token*/,
                     const Json::exception& /*error*/) override {
        if (position > size_) return fail("its JSON ends too soon, as if it were half written");
        return fail(fmt::format("it is not valid JSON at byte {}", position));
    }

    bool label(const std::string& text) {
        if (place_ != Place::labels) return misplaced();
        const std::string_view value = trim(text);
        if (key_ == "__scheme__") is_https_ = equals_ignoring_case(value, "https");
        if (value.empty() || key_ == "address" || !known_.contains(key_)) return true;
        if (key_ == "name") {
            if (is_backend_name(value)) labels_.insert_or_assign(key_, value);
        } else if (const std::optional<std::int64_t> number = parse_integer<std::int64_t>(value)) {
            labels_.insert_or_assign(key_, *number);
        } else if (equals_ignoring_case(value, "true") || equals_ignoring_case(value, "false")) {
            labels_.insert_or_assign(key_, equals_ignoring_case(value, "true"));
        } else {
            labels_.insert_or_assign(key_, value);
        }
        return true;
    }

    bool end_group() {
        Backend settings{.origin = origin_};
        for (const Key<Backend>& key : keys_.keys) {
            const toml::node* value = labels_.get(key.name);
            if (value != nullptr) key.read(settings, {key.name, value}, reader_);
            if (reader_.has_problems())
                return fail(fmt::format("the label {} cannot be {}", key.name,
                                        value->is_integer() ? std::to_string(value->as_integer()->get())
                                                            : excerpt(value->value_or("that"), 40)));
        }
        for (Backend& target : targets_) {
            if (is_https_ && target.host_port() == nullptr)
                return fail("__scheme__ cannot give TLS to " + target.target() + "; use [upstream.tls]");
            settings.address = std::move(target.address);
            settings.scheme = is_https_ && target.scheme == Scheme::none ? Scheme::https : target.scheme;
            backends_.push_back(settings);
        }
        targets_.clear();
        labels_.clear();
        is_https_ = false;
        return true;
    }

    bool enter(Place place) {
        place_ = place;
        return true;
    }

    bool misplaced() {
        if (place_ == Place::labels)
            return fail(fmt::format("the label {} must be a string", excerpt(key_, 40)));
        return fail(R"(it must be like [{"targets": ["HOST:PORT"], "labels": {"weight": "2"}}])");
    }

    bool fail(std::string problem) {
        failure_ = {std::move(problem)};
        return false;
    }

    const Table<Backend> keys_ = backend_keys();
    const KeyIndex known_ = keys_.index();
    Origin origin_;
    Reader reader_;
    std::size_t size_ = 0;
    Place place_ = Place::outside;
    std::string key_;
    // Of the group that is being read.
    std::vector<Backend> targets_;
    toml::table labels_;
    bool is_https_ = false;

    std::vector<Backend> backends_;
    std::unordered_set<std::string> seen_;
    BadTargetList failure_;
};

}  // namespace

Result<std::vector<Backend>, BadTargetList> parse_target_list(std::string_view bytes, Origin origin,
                                                              const std::string& path) {
    const std::string text = to_utf8(bytes);
    const std::string_view start = trim(text);
    if (start.empty())
        return BadTargetList{"it has no text, as if it were half written; for no targets write []"};
    if (start.starts_with("- ") || start.starts_with("---") || start.starts_with('#'))
        return BadTargetList{"it looks like YAML, but Evenkeel reads the JSON form"};
    // The parser would take a NUL for the end, and a file can be full of those after a crash.
    if (text.find('\0') != std::string::npos) return BadTargetList{"it has a NUL byte"};
    return ListReader(origin, path).read(text);
}

}  // namespace evenkeel::config
