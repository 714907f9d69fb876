#include "head_queue.h"

#include <cstring>

namespace evenkeel::http {
namespace {

/// The name and the value follow. One without a name ends a head.
struct Line {
    std::uint32_t name_size;
    std::uint32_t value_size;
    bool is_sensitive;
};

using Bytes = unsigned char __attribute__((vector_size(16)));

/// It may change up to 15 bytes after the text as well.
void put_in_lower_case(char* text, std::size_t size) {
    for (std::size_t at = 0; at < size; at += sizeof(Bytes)) {
        Bytes bytes;
        std::memcpy(&bytes, text + at, sizeof bytes);
        bytes |= (bytes - 'A' <= 'Z' - 'A') & ('a' - 'A');
        std::memcpy(text + at, &bytes, sizeof bytes);
    }
}

void keep(Buffer& bytes, const Field& field) {
    const Line line{static_cast<std::uint32_t>(field.name.size()),
                    static_cast<std::uint32_t>(field.value.size()), field.is_sensitive};
    const std::size_t size = sizeof line + field.name.size() + field.value.size();
    char* at = bytes.reserve(size + sizeof(Bytes));
    std::memcpy(at, &line, sizeof line);
    at += sizeof line;
    put_in_lower_case(at, field.name.copy(at, field.name.size()));
    field.value.copy(at + field.name.size(), field.value.size());
    bytes.commit(size);
}

}  // namespace

void HeadQueue::push(std::initializer_list<Field> first, std::span<const Field> rest) {
    for (const std::span<const Field> fields : {std::span(first), rest}) {
        for (const Field& field : fields) {
            if (!field.name.empty() && field.known != Name::host) keep(bytes_, field);
        }
    }
    keep(bytes_, {});
}

void HeadQueue::pop(hpack::Encoder& encoder, Buffer& block) {
    encoder.begin_head(block);
    const char* at = bytes_.view().data();
    while (true) {
        Line line{};
        std::memcpy(&line, at, sizeof line);
        at += sizeof line;
        if (line.name_size == 0) break;
        encoder.encode(block, {at, line.name_size}, {at + line.name_size, line.value_size},
                       line.is_sensitive);
        at += line.name_size + line.value_size;
    }
    bytes_.consume(static_cast<std::size_t>(at - bytes_.view().data()));
}

}  // namespace evenkeel::http
