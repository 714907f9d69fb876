#include "evenkeel/http/field_block.h"

#include <doctest/doctest.h>

#include "evenkeel/base/text.h"

namespace evenkeel::http {
namespace {

using Fields = std::initializer_list<std::pair<std::string_view, std::string_view>>;

http1::Progress read(FieldBlock& block, RequestHead& head, std::string_view path, Fields fields) {
    block.begin(1 << 20);
    for (const auto& [name, value] : Fields{{":method", "POST"}, {":path", path}, {":authority", "a"}})
        block.add(name, value, false);
    for (const auto& [name, value] : fields) block.add(name, value, value == "secret");
    return block.read(head, false);
}

TEST_CASE("no byte gets into a field that HTTP/1 would refuse") {
    FieldBlock block;
    RequestHead head;
    for (int byte = 0; byte < 256; ++byte) {
        const std::string text{'a', static_cast<char>(byte), 'a'};
        CHECK(read(block, head, "/", {{text, "v"}}).refused() ==
              !(http1::is_token(text) && text == to_lower(text)));
        for (const char* name : {"x", "cookie", "authorization"})
            CHECK(read(block, head, "/", {{name, text}}).refused() == !http1::is_field_value(text));
    }
}

TEST_CASE("an HTTP/2 head is held to the rules of HTTP/1") {
    FieldBlock block;
    RequestHead head;
    REQUIRE(
        !read(block, head, "/", {{"cookie", "a=1"}, {"x", " y\t"}, {"te", "trailers"}, {"cookie", "secret"}})
             .refused());
    REQUIRE(head.fields.size() == 4);
    CHECK(head.host == "a");
    CHECK(head.fields[1].value == "y");
    CHECK((head.fields[2].value == "a=1; secret" && head.fields[2].is_sensitive));
    CHECK(head.fields[3].known == Name::content_length);

    for (const char* path : {"/a b", "/a\tb", "/a\nb", "a", "*"})
        CHECK(read(block, head, path, {}).refused());
    CHECK(read(block, head, "/", {{"host", "b"}}).refused());
    CHECK(read(block, head, "/", {{"content-length", "1, 2"}}).refused());

    read(block, head, "/", {});
    for (std::size_t i = 0; i < http1::HeadParser::max_fields; ++i) block.add("x", "", false);
    CHECK(block.read(head, false).status == http1::Status::fields_too_large);
}

}  // namespace
}  // namespace evenkeel::http
