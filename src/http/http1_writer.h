#pragma once

#include <span>
#include <string_view>

#include "evenkeel/base/buffer.h"
#include "evenkeel/http/stream.h"

namespace evenkeel::http {

void write_request_line(Buffer& out, std::string_view method, std::string_view target);
void write_status_line(Buffer& out, int status, std::string_view reason);
void write_fields(Buffer& out, std::span<const Field> fields);
void write_upgrade_fields(Buffer& out, std::string_view protocols);
void write_body(Buffer& out, std::string_view data, bool chunked);
void write_last_chunk(Buffer& out, Trailers trailers);

/// For the statuses that we send ourselves.
std::string_view reason_phrase(int status);

}  // namespace evenkeel::http
