#pragma once

#include <map>
#include <memory>
#include <set>
#include <string>
#include <vector>

#include "certificate.h"

namespace evenkeel::acme {

/// Finds the authority's directory and our account whenever a name needs them, and lets the names take turns.
class Manager : NonMovable {
public:
    struct Settings {
        config::Acme acme;
        config::Dns dns;
        std::vector<std::string> challenges;
        std::set<std::string> names;
    };

    Manager(event::Loop& loop, Shared* shared) : loop_(loop), shared_(*shared) {}

    void configure(const Settings& settings);
    void begin();
    void stop();

private:
    void schedule();
    std::vector<Certificate*> waiting() const;
    Result<> load_account_key();
    void log_in();
    void on_login(const Result<std::monostate, Failure>& result);
    void on_done(bool has_failed);
    void log_out();

    event::Loop& loop_;
    Shared& shared_;
    Authority authority_;
    config::Dns dns_;
    std::set<std::string> names_;
    std::map<std::string, std::unique_ptr<Certificate>> certificates_;
    std::unique_ptr<Client> login_;
    bool is_active_ = false;
    event::Timer timer_{loop_, event::Callback::to<&Manager::schedule>(this)};
};

}  // namespace evenkeel::acme
