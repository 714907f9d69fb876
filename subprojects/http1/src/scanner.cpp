#include "scanner.h"

#include "http1/head.h"
#include "syntax.h"

namespace http1 {

bool Scanner::refuse(std::string_view problem, Status status) {
    progress_ = {status, 0, problem};
    return false;
}

inline bool Scanner::line_end() {
    if (at_ == end_) return false;
    if (*at_ == '\n') {
        ++at_;
        return dialect_ == Dialect::tolerant || refuse("a line ends in a bare line feed");
    }
    if (*at_ != '\r') return refuse("a line has a control byte");
    if (at_ + 1 == end_) return false;
    if (at_[1] != '\n') return refuse("a line has a bare carriage return");
    at_ += 2;
    return true;
}

bool Scanner::line(std::string_view& text) {
    const char* start = at_;
    const char* stop = end_of_text(start, end_);
    text = {start, stop};
    at_ = stop;
    return line_end();
}

bool Scanner::fields(std::vector<Field>& fields) {
    fields.clear();
    std::string_view text;
    while (line(text)) {
        if (text.empty()) return true;
        if (fields.size() == HeadParser::max_fields)
            return refuse("too many fields", Status::fields_too_large);

        // The line's end is no token character, so it stops this without a bounds check.
        const char* stop = text.data();
        while (token_characters.contains(*stop)) ++stop;
        const std::string_view name(text.data(), stop);
        if (name.empty())
            return refuse(is_blank(*stop) ? "a field is folded over lines" : "a field has no name");
        while (dialect_ == Dialect::tolerant && is_blank(*stop)) ++stop;
        if (*stop != ':') return refuse("a field name is not followed by a colon");

        fields.push_back({name, trim({stop + 1, text.data() + text.size()}), recognise(name)});
    }
    return false;
}

bool has_empty_line(std::string_view input, std::size_t searched) {
    input.remove_prefix(std::min(input.size(), searched > 2 ? searched - 2 : 0));
    return input.find("\n\r\n") != std::string_view::npos || input.find("\n\n") != std::string_view::npos;
}

}  // namespace http1
