#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "evenkeel/acme/service.h"
#include "evenkeel/base/fd.h"
#include "issuance.h"

namespace evenkeel::acme {

/// One name: its certificate, its files, and the work that is under way for it.
class Certificate : NonMovable {
public:
    enum class Need : std::uint8_t { nothing, advice, order };

    /// `on_done` comes when work has ended.
    Certificate(event::Loop& loop, std::string name, Shared& shared,
                std::function<void(bool failed)> on_done);
    ~Certificate();

    /// Reads the files again, and drops the work under way if its settings have changed.
    void configure(const config::Acme& settings, const std::vector<std::string>& challenges);

    /// Nothing while it is busy.
    Need need(WallTime now);
    bool is_busy() const { return static_cast<bool>(lock_); }
    int failures() const { return record_.failures; }

    /// Like `need`, after a look at what other processes are doing or have done.
    Need confirm_need();
    /// Begins what is needed, unless another process is at it or has done it.
    void work(const Authority& authority);
    /// For when what is needed cannot even begin.
    void give_up(const Failure& failure);
    void stop();

private:
    /// Takes the lock, and reads what other processes have written.
    Result<Need> claim();
    void refresh();
    void load_certificate();
    Result<> serve(const std::string& pem);
    void switch_if_due(WallTime now);
    Result<> save();
    WallTime due_at() const;
    bool is_from_this_authority() const;

    void ask_for_advice(const Authority& authority);
    void on_advice(const Result<Reply, Failure>& reply);
    void on_issuance(const Result<std::string, Failure>& pem);
    void note_failure(const Failure& failure);
    void finish(bool has_failed);
    void report();

    std::string certificate_path() const { return folder_ + "/certificate.pem"; }
    std::string record_path() const { return folder_ + "/state.json"; }

    event::Loop& loop_;
    const std::string name_;
    Shared& shared_;
    std::function<void(bool)> on_done_;
    config::Acme settings_;
    std::vector<std::string> challenges_;
    std::string folder_;
    std::string directory_;
    std::string settings_digest_;

    Record record_;
    std::optional<tls::CertificateInfo> leaf_;  ///< Of the newest certificate.
    std::string next_pem_;  ///< That one, while it is not yet valid and the one before still is.
    WallTime switch_at_;
    bool is_stored_ = false;
    std::optional<FileVersion> certificate_version_;
    std::optional<FileVersion> record_version_;
    Status status_;
    double jitter_;  ///< For back-offs.

    Fd lock_;
    Duration try_lock_at_{};
    std::unique_ptr<event::Disposable> work_;
};

}  // namespace evenkeel::acme
