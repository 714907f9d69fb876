#pragma once

#include <cstdint>
#include <string>

#include "frontend.h"

namespace evenkeel::proxy {

/// The first stage of a client's connection. It reads the PROXY header, and then does the TLS handshake or
/// reads the name in the ClientHello. A listener that needs none of these skips this stage.
class Handshaker final : public Client, net::Connection::Handler {
public:
    static bool is_needed(const config::Listener& listener);

    Handshaker(Frontend& frontend, const IpAddress& peer);

    void start(net::Transport transport);
    void drain() override;
    void disconnect() override;

private:
    enum class Stage : std::uint8_t { proxy_header, hello, handshake, refusing };

    std::size_t on_data(std::string_view input) override;
    void on_eof() override;
    void on_error(const net::Fault& fault) override;
    void on_connected() override;

    void read_proxy_header();
    void read_hello();
    void hand_over(std::string_view server_name);
    void on_timeout();
    void refuse(std::string_view last_words = {});
    void fail(std::string_view problem);

    Frontend& frontend_;
    IpAddress peer_;
    net::Connection connection_;
    std::string received_;
    event::Timer timer_;
    Duration deadline_{};
    Stage stage_ = Stage::hello;
};

}  // namespace evenkeel::proxy
