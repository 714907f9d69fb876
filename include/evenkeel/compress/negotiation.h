#pragma once

#include <optional>
#include <span>
#include <string_view>

#include "evenkeel/config/presentation.h"
#include "http1/field.h"

/// Compression of responses. negotiation.h says whether and how, an `Encoder` does it, and each worker's
/// `Scheduler` shares the worker's time between the responses and its other clients.
namespace evenkeel::compress {

using Fields = std::span<const http1::Field>;

/// As Content-Encoding has it.
std::string_view name_of(config::Encoding encoding);

/// The one that the request rates highest, and the earliest of equals. Nothing if it wants its response as it
/// is.
std::optional<config::Encoding> choose(Fields request, std::span<const config::Encoding> offered);

/// `content_type` may have parameters.
bool covers_type(const config::Compression& settings, std::string_view content_type);

/// Whether a list in a field of that name has that item.
bool lists(Fields fields, std::string_view name, std::string_view item);

/// Whether the message is already encoded, or says `no-transform`.
bool must_stay_as_it_is(Fields fields);

}  // namespace evenkeel::compress
