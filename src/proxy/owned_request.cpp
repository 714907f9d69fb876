#include "owned_request.h"

namespace evenkeel::proxy {

OwnedHead::OwnedHead(const http::RequestHead& head) : head_(head) {
    const auto for_each_view = [this](auto visit) {
        for (std::string_view* view : {&head_.method, &head_.target, &head_.host, &head_.upgrade})
            visit(*view);
        for (http::Field& field : head_.fields) {
            visit(field.name);
            visit(field.value);
        }
    };
    for_each_view([&](std::string_view view) { bytes_ += view; });
    head_.bytes = bytes_;
    std::size_t offset = 0;
    for_each_view([&](std::string_view& view) {
        view = head_.bytes.substr(offset, view.size());
        offset += view.size();
    });
}

}  // namespace evenkeel::proxy
