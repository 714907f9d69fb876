#include "scanner.h"

#include "syntax.h"

namespace http1 {

bool Scanner::refuse(std::string_view problem, Status status) {
    progress_ = {status, 0, problem};
    return false;
}

inline bool Scanner::line_end() {
    if (end_ - at_ < 2 || std::memcmp(at_, "\r\n", 2) != 0) return unusual_line_end();
    at_ += 2;
    return true;
}

bool Scanner::unusual_line_end() {
    if (at_ == end_) return false;
    if (*at_ == '\n') {
        ++at_;
        return dialect_ == Dialect::tolerant || refuse("a line ends in a bare line feed");
    }
    if (*at_ != '\r') return refuse("a line has a control byte");
    return at_ + 1 != end_ && refuse("a line has a bare carriage return");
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
    for (std::size_t count = 1;; ++count) {
        const char* start = at_;
        const char* end = at_ = end_of_text(start, end_);
        if (!line_end()) return false;
        if (end == start) return true;
        if (!check_count(count)) return false;

        const char* stop = end_of_token(start, end_);
        const std::string_view name(start, stop);
        if (name.empty())
            return refuse(is_blank(*stop) ? "a field is folded over lines" : "a field has no name");
        if (*stop != ':') {
            while (dialect_ == Dialect::tolerant && is_blank(*stop)) ++stop;
            if (*stop != ':') return refuse("a field name is not followed by a colon");
        }

        while (is_blank(end[-1])) --end;  // The colon stops this.
        for (++stop; stop != end && is_blank(*stop);) ++stop;
        // In place: a copy of a field that has just been written stalls the processor.
        Field& field = fields.emplace_back();
        field.name = name;
        field.value = {stop, end};
        field.known = recognise(name);
    }
}

bool has_empty_line(std::string_view input, std::size_t searched) {
    input.remove_prefix(std::min(input.size(), searched > 2 ? searched - 2 : 0));
    return input.find("\n\r\n") != std::string_view::npos || input.find("\n\n") != std::string_view::npos;
}

}  // namespace http1
