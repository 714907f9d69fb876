#include "dashboard.h"

#include "dashboard_files.h"

namespace evenkeel::admin {
namespace {

constexpr std::string_view policy =
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'";

Response file(std::string_view contents, std::string_view type) {
    return {200,
            std::string(contents),
            type,
            {{"Content-Security-Policy", std::string(policy)}, {"Referrer-Policy", "no-referrer"}}};
}

}  // namespace

std::optional<Response> dashboard_file(std::string_view path) {
    if (path == "/") return file(index_html, "text/html; charset=utf-8");
    if (path == "/dashboard.css") return file(dashboard_css, "text/css; charset=utf-8");
    constexpr std::string_view script = "text/javascript; charset=utf-8";
    if (path == "/dashboard.js") return file(dashboard_js, script);
    if (path == "/view.js") return file(view_js, script);
    if (path == "/backends.js") return file(backends_js, script);
    if (path == "/panels.js") return file(panels_js, script);
    if (path == "/icon.svg") return file(icon_svg, "image/svg+xml");
    return std::nullopt;
}

}  // namespace evenkeel::admin
