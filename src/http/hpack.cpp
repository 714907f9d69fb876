#include "evenkeel/http/hpack.h"

#include <nghttp2/nghttp2.h>

#include <algorithm>
#include <array>
#include <new>

namespace evenkeel::http::hpack {
namespace {

constexpr std::size_t static_entries = 61;
constexpr std::size_t entry_overhead = 32;

/// The first bits of a representation, and the largest number that fits in the rest of their byte.
struct Prefix {
    std::uint8_t bits;
    std::uint8_t largest;
};

constexpr Prefix indexed{0x80, 0x7F};
constexpr Prefix with_indexing{0x40, 0x3F};
constexpr Prefix without_indexing{0x00, 0x0F};
constexpr Prefix never_indexed{0x10, 0x0F};
constexpr Prefix table_size_update{0x20, 0x1F};
constexpr Prefix plain_string{0x00, 0x7F};

std::string_view view_of(const std::uint8_t* bytes, std::size_t size) {
    return {reinterpret_cast<const char*>(bytes), size};
}

nghttp2_hd_inflater* new_inflater() {
    nghttp2_hd_inflater* inflater = nullptr;
    if (nghttp2_hd_inflate_new(&inflater) != 0) throw std::bad_alloc();
    return inflater;
}

/// The static table, as nghttp2 has it.
class StaticTable {
public:
    struct Match {
        std::size_t index = 0;  ///< 0 if no entry has the name.
        bool has_value = false;
    };

    StaticTable() {
        nghttp2_hd_inflater* inflater = new_inflater();
        for (std::size_t index = 1; index <= static_entries; ++index) {
            const nghttp2_nv& entry = *nghttp2_hd_inflate_get_table_entry(inflater, index);
            by_name_size_.at(entry.namelen)
                .push_back({std::string(view_of(entry.name, entry.namelen)),
                            std::string(view_of(entry.value, entry.valuelen)), index});
        }
        nghttp2_hd_inflate_del(inflater);
    }

    Match find(std::string_view name, std::string_view value) const {
        Match match;
        if (name.size() >= by_name_size_.size()) return match;
        for (const Entry& entry : by_name_size_[name.size()]) {
            if (entry.name.back() != name.back() || entry.name != name) continue;
            match = {entry.index, entry.value == value};
            if (match.has_value) break;
        }
        return match;
    }

private:
    struct Entry {
        std::string name;
        std::string value;
        std::size_t index;
    };

    std::array<std::vector<Entry>, 32> by_name_size_;
};

const StaticTable& static_table() {
    static const auto* const table = new StaticTable;  // Never destroyed: workers can outlive `main`.
    return *table;
}

inline void write_integer(Buffer& out, Prefix prefix, std::size_t number) {
    char* const start = out.reserve(1 + (sizeof number * 8 + 6) / 7);
    char* at = start;
    if (number < prefix.largest) {
        *at++ = static_cast<char>(prefix.bits | number);
    } else {
        *at++ = static_cast<char>(prefix.bits | prefix.largest);
        for (number -= prefix.largest; number >= 0x80; number >>= 7) *at++ = static_cast<char>(0x80 | number);
        *at++ = static_cast<char>(number);
    }
    out.commit(static_cast<std::size_t>(at - start));
}

void write_string(Buffer& out, std::string_view text) {
    write_integer(out, plain_string, text.size());
    out.append(text);
}

/// A field that is too large for any table leaves the tables alone, so a new encoder can write it.
void write_with_huffman_coding(Buffer& out, std::string_view name, std::string_view value,
                               bool is_sensitive) {
    nghttp2_hd_deflater* made = nullptr;
    if (nghttp2_hd_deflate_new(&made, Encoder::largest_table) != 0) throw std::bad_alloc();
    const std::unique_ptr<nghttp2_hd_deflater, void (*)(nghttp2_hd_deflater*)> deflater(
        made, nghttp2_hd_deflate_del);
    const auto bytes = [](const char* text) {
        return reinterpret_cast<std::uint8_t*>(const_cast<char*>(text));
    };
    const nghttp2_nv field{bytes(name.data()), bytes(value.data()), name.size(), value.size(),
                           static_cast<std::uint8_t>(is_sensitive ? NGHTTP2_NV_FLAG_NO_INDEX : 0)};
    const std::size_t room = nghttp2_hd_deflate_bound(made, &field, 1);
    const ssize_t size = nghttp2_hd_deflate_hd(made, bytes(out.reserve(room)), room, &field, 1);
    if (size < 0) throw std::bad_alloc();
    out.commit(static_cast<std::size_t>(size));
}

std::uint32_t sizes_of(std::string_view name, std::string_view value) {
    return static_cast<std::uint32_t>(name.size() << 16 | value.size());
}

/// Clients share a connection to a backend, and could test guesses at each other's secrets by the size of
/// their heads (RFC 7541, 7.1). A long cookie is too hard to guess whole.
bool is_guessable_secret(std::string_view name, std::string_view value) {
    return name == "authorization" || name == "proxy-authorization" ||
           (name == "cookie" && value.size() < 20);
}

/// These would only push more useful entries out of the table.
bool seldom_repeats(std::string_view name) {
    return name == ":path" || name == "content-length" || name == "etag" || name == "age" ||
           name == "if-modified-since" || name == "if-none-match" || name == "location" ||
           name == "set-cookie" || name == "x-request-id" || name == "traceparent";
}

}  // namespace

Decoder::Decoder() : inflater_(new_inflater(), nghttp2_hd_inflate_del) {}

bool Decoder::decode(std::string_view fragment, bool is_last, FieldBlock& fields) {
    if (fragment.empty()) fragment = "";  // nghttp2 does arithmetic on the pointer.
    while (true) {
        nghttp2_nv field;
        int flags = 0;
        const ssize_t used = nghttp2_hd_inflate_hd2(inflater_.get(), &field, &flags,
                                                    reinterpret_cast<const std::uint8_t*>(fragment.data()),
                                                    fragment.size(), is_last);
        if (used < 0) return false;
        fragment.remove_prefix(static_cast<std::size_t>(used));
        const bool has_field = (flags & NGHTTP2_HD_INFLATE_EMIT) != 0;
        if (has_field)
            fields.add(view_of(field.name, field.namelen), view_of(field.value, field.valuelen),
                       (field.flags & NGHTTP2_NV_FLAG_NO_INDEX) != 0);
        if ((flags & NGHTTP2_HD_INFLATE_FINAL) != 0)
            return nghttp2_hd_inflate_end_headers(inflater_.get()) == 0;
        if (!has_field && fragment.empty()) return true;
    }
}

void Encoder::limit_table(std::uint32_t size) {
    size = std::min(size, largest_table);
    if (size == capacity_) return;
    capacity_ = size;
    least_capacity_ = std::min(least_capacity_.value_or(size), size);
    evict_down_to(size);
}

void Encoder::begin_head(Buffer& out) {
    if (!least_capacity_) return;
    if (*least_capacity_ < capacity_) write_integer(out, table_size_update, *least_capacity_);
    write_integer(out, table_size_update, capacity_);
    least_capacity_.reset();
}

void Encoder::encode(Buffer& out, std::string_view name, std::string_view value, bool is_sensitive) {
    if (const std::size_t index = is_sensitive ? 0 : find(name, value); index != 0)
        return write_integer(out, indexed, index);
    is_sensitive = is_sensitive || is_guessable_secret(name, value);
    // nginx's limit on a field is for its size as it is sent.
    if (value.size() > largest_table) return write_with_huffman_coding(out, name, value, is_sensitive);
    const StaticTable::Match match = static_table().find(name, value);
    if (match.has_value && !is_sensitive) return write_integer(out, indexed, match.index);

    const std::size_t size = name.size() + value.size() + entry_overhead;
    const bool is_kept = !is_sensitive && size <= capacity_ / 4 * 3 && !seldom_repeats(name);
    const Prefix unkept = is_sensitive ? never_indexed : without_indexing;
    write_integer(out, is_kept ? with_indexing : unkept, match.index);
    if (match.index == 0) write_string(out, name);
    write_string(out, value);
    if (!is_kept) return;
    evict_down_to(capacity_ - size);
    entries_.push_back({sizes_of(name, value), evicted_bytes_ + static_cast<std::uint32_t>(text_.size())});
    text_.append(name).append(value);
}

/// In the dynamic table. 0 if it is not there.
std::size_t Encoder::find(std::string_view name, std::string_view value) const {
    if (name.size() + value.size() > capacity_) return 0;
    const std::uint32_t sizes = sizes_of(name, value);
    for (const Entry& entry : entries_) {
        if (entry.sizes != sizes) continue;
        const char* text = &text_[offset_of(entry)];
        if (value == std::string_view(text + name.size(), value.size()) &&
            name == std::string_view(text, name.size()))
            return static_entries + entries_.size() - static_cast<std::size_t>(&entry - entries_.data());
    }
    return 0;
}

void Encoder::evict_down_to(std::size_t size) {
    const auto kept = std::ranges::find_if(entries_, [&](const Entry& entry) {
        const auto count = static_cast<std::size_t>(&entries_.back() - &entry) + 1;
        return text_.size() - offset_of(entry) + count * entry_overhead <= size;
    });
    const std::size_t bytes = kept == entries_.end() ? text_.size() : offset_of(*kept);
    entries_.erase(entries_.begin(), kept);
    text_.erase(0, bytes);
    evicted_bytes_ += static_cast<std::uint32_t>(bytes);
}

}  // namespace evenkeel::http::hpack
