#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "evenkeel/base/buffer.h"
#include "evenkeel/http/field_block.h"

struct nghttp2_hd_inflater;

/// Header compression (RFC 7541). Each direction of a connection has a table, so heads must be encoded and
/// decoded in the order in which they travel.
namespace evenkeel::http::hpack {

/// nghttp2's.
class Decoder {
public:
    Decoder();

    /// Adds the fields that one frame of a head completes. After false, the connection cannot go on.
    [[nodiscard]] bool decode(std::string_view fragment, bool is_last, FieldBlock& fields);

private:
    std::unique_ptr<nghttp2_hd_inflater, void (*)(nghttp2_hd_inflater*)> inflater_;
};

/// A field that the peer has seen lately takes one or two bytes. Others are written out, and only those over
/// 4 KiB with Huffman coding. Unlike nghttp2's encoder, this holds no memory but its table's entries.
class Encoder {
public:
    /// The size with which a table begins. We use no larger one.
    static constexpr std::uint32_t largest_table = 4096;

    /// The peer's SETTINGS_HEADER_TABLE_SIZE.
    void limit_table(std::uint32_t size);

    void begin_head(Buffer& out);
    /// `name` is in lower case.
    void encode(Buffer& out, std::string_view name, std::string_view value, bool is_sensitive);

private:
    struct Entry {
        std::uint32_t sizes;  ///< Of the name and the value, for one quick comparison.
        std::uint32_t start;  ///< In all the text that the table has ever had. It may wrap around.
    };

    std::size_t find(std::string_view name, std::string_view value) const;
    std::size_t offset_of(const Entry& entry) const { return entry.start - evicted_bytes_; }
    void evict_down_to(std::size_t size);

    std::vector<Entry> entries_;  ///< The oldest first.
    std::string text_;            ///< Their names and values.
    std::uint32_t evicted_bytes_ = 0;
    std::uint32_t capacity_ = largest_table;
    /// Since the last head, if the peer has changed the capacity.
    std::optional<std::uint32_t> least_capacity_;
};

}  // namespace evenkeel::http::hpack
