#pragma once

#include <functional>
#include <string>
#include <vector>

#include "client.h"
#include "evenkeel/acme/record.h"

namespace evenkeel::acme {

inline constexpr std::string_view http_01 = "http-01";
inline constexpr std::string_view tls_alpn_01 = "tls-alpn-01";

/// One attempt to take an order for one name to its certificate. Each step follows from the status that the
/// authority gives, so an order that an earlier attempt or process left unfinished goes on from where it is.
class Issuance final : public event::Disposable, NonMovable {
public:
    struct Links {
        std::string name;
        std::vector<std::string> challenges;  ///< The types that we can answer, best first.
        std::string replaces;  ///< The ID of the certificate that this one is to replace, if any.
        Record& record;
        std::function<Result<>()> save;
        /// Has the listeners show this key and certificate to TLS-ALPN-01.
        std::function<void(const std::string& pem)> present;
        /// Gets the key and the chain. It never comes from within the constructor.
        std::function<void(const Result<std::string, Failure>&)> done;
    };

    Issuance(event::Loop& loop, const Authority& authority, Links links);

private:
    using Step = void (Issuance::*)();

    void begin();
    void place_order();
    void on_new_order(const Result<Reply, Failure>& reply);
    void read_order();
    void on_order(const Reply& reply);
    void read_authorization();
    void on_authorization(const Reply& reply);
    void answer(const Challenge& challenge);
    void explain_invalid(const Reply& authorization);
    void finalize();

    /// Posts, and goes on with `then` if that works.
    void post(const std::string& url, const std::string& payload, std::function<void(const Reply&)> then);
    void poll(Step step, const Reply& last);
    void take_next_step() { (this->*next_)(); }
    /// Fails, so that the next attempt needs a new order.
    void abandon(Failure failure);

    event::Loop& loop_;
    Links links_;
    Client client_;
    Order order_;
    std::string answered_;  ///< The type of challenge that this attempt has asked to be validated.
    bool has_presented_ = false;
    bool is_authorized_ = false;
    bool has_finalized_ = false;
    int polls_ = 0;
    Duration deadline_;
    Step next_ = &Issuance::begin;
    event::Timer timer_{loop_, event::Callback::to<&Issuance::take_next_step>(this)};
};

}  // namespace evenkeel::acme
