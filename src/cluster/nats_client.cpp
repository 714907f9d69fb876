#include "nats_client.h"

#include <fmt/format.h>
#include <nats/nats.h>

#include "evenkeel/base/log.h"
#include "evenkeel/base/text.h"
#include "evenkeel/base/uri.h"
#include "evenkeel/tls/library.h"

namespace evenkeel::cluster {
namespace {

/// Polling, in place of callbacks, keeps the library's threads out of our objects.
constexpr Duration poll_period = 20ms;
constexpr Duration connect_period = 1s;
constexpr long most_unhandled_events = 8;
constexpr std::int64_t timeout_ms = 2000;
constexpr int usual_replicas = 3;
constexpr std::size_t most_messages_a_poll = 1024;

/// Owns what the library puts in `out()`.
template <typename T, void (*Destroy)(T*)>
class Handle : NonMovable {
public:
    ~Handle() { Destroy(pointer_); }
    T* get() const { return pointer_; }
    T** out() { return &pointer_; }

private:
    T* pointer_ = nullptr;
};

using Subscription = Handle<natsSubscription, natsSubscription_Destroy>;
using Store = Handle<kvStore, kvStore_Destroy>;

std::string describe(natsStatus status) {
    if (status == NATS_NO_SERVER) return "no server answers";
    if (status == NATS_NO_RESPONDERS) return "the server does not have JetStream enabled";
    natsStatus last = NATS_OK;
    const char* detail = nats_GetLastError(&last);
    if (detail == nullptr || last != status) return to_lower(natsStatus_GetText(status));
    std::string_view cause = detail;  // It begins with its place in the library's source.
    if (const auto end = cause.find("): "); end != std::string_view::npos) cause.remove_prefix(end + 3);
    return cause.empty() ? "JetStream is not available" : std::string(cause);
}

natsStatus set_identity(natsOptions* options, const config::Cluster& settings) {
    natsStatus status = NATS_OK;
    for (const config::Url& url : settings.nats) {
        if (url.credentials.empty()) continue;
        const std::size_t colon = url.credentials.find(':');
        const std::string first = percent_decoded(url.credentials.substr(0, colon));
        const std::string pass = percent_decoded(url.credentials.substr(colon + 1));
        status = colon == std::string::npos ? natsOptions_SetToken(options, first.c_str())
                                            : natsOptions_SetUserInfo(options, first.c_str(), pass.c_str());
        break;
    }
    if (const auto& file = settings.credentials_file; status == NATS_OK && file)
        status = natsOptions_SetUserCredentialsFromFiles(options, file->path.c_str(), nullptr);
    const auto& [ca, cert, key] = std::tie(settings.ca, settings.cert, settings.key);
    const auto set_secure = [&] { status = natsOptions_SetSecure(options, true); };
    const bool uses_tls = cert || std::ranges::count(settings.nats, "tls", &config::Url::scheme) > 0;
    if (status == NATS_OK && !ca && uses_tls) set_secure();
    if (status == NATS_OK && ca && !tls::without_system_authorities(set_secure)) status = NATS_SSL_ERROR;
    if (status == NATS_OK && ca) status = natsOptions_SetCATrustedCertificates(options, ca->contents.c_str());
    if (status == NATS_OK && cert && key)
        status = natsOptions_LoadCertificatesChain(options, cert->path.c_str(), key->path.c_str());
    return status;
}

natsStatus set_options(natsOptions* options, const config::Cluster& settings) {
    std::vector<std::string> urls(settings.nats.size());
    std::vector<const char*> servers(urls.size());
    for (std::size_t i = 0; i < urls.size(); ++i)
        servers[i] = urls[i].assign("nats://" + settings.nats[i].address.to_string()).c_str();

    natsOptions_SetName(options, ("evenkeel " + settings.node).c_str());
    natsOptions_SetNoEcho(options, true);
    natsOptions_SetTimeout(options, timeout_ms / 2);
    natsOptions_SetWriteDeadline(options, timeout_ms);
    natsOptions_SetPingInterval(options, timeout_ms / 2);
    natsOptions_SetMaxPingsOut(options, 2);
    natsOptions_SetMaxReconnect(options, -1);
    natsOptions_SetReconnectWait(options, 250);
    natsOptions_SetFailRequestsOnDisconnect(options, true);
    const auto log_error = [](natsConnection*, natsSubscription*, natsStatus code, void*) {
        static log::Throttle throttle;
        if (throttle.allows(Clock::now())) log::warn("[cluster] NATS reports: {}", natsStatus_GetText(code));
    };
    natsOptions_SetErrorHandler(options, log_error, nullptr);  // The library's own writes to standard error.
    const natsStatus status = natsOptions_SetServers(options, servers.data(), static_cast<int>(urls.size()));
    return status == NATS_OK ? set_identity(options, settings) : status;
}

void each_message(const Subscription& subscription, const auto& use) {
    for (std::size_t count = 0; count < most_messages_a_poll; ++count) {
        Handle<natsMsg, natsMsg_Destroy> message;
        const natsStatus status = natsSubscription_NextMsg(message.out(), subscription.get(), 0);
        if (status == NATS_NO_RESPONDERS) continue;  // That is a reply, and more may follow.
        if (status != NATS_OK) return;
        const auto size = static_cast<std::size_t>(natsMsg_GetDataLength(message.get()));
        use(natsMsg_GetSubject(message.get()), std::string_view(natsMsg_GetData(message.get()), size));
    }
}

natsStatus open_store(Store& store, jsCtx* context, const std::string& name, std::optional<int> replicas) {
    natsStatus status = js_KeyValue(store.out(), context, name.c_str());
    if (status != NATS_NOT_FOUND) return status;
    kvConfig settings;
    kvConfig_Init(&settings);
    settings.Bucket = name.c_str();
    settings.MaxValueSize = largest_message;
    settings.Replicas = replicas.value_or(usual_replicas);
    do {
        status = js_CreateKeyValue(store.out(), context, &settings);
    } while (status != NATS_OK && status != NATS_TIMEOUT && !replicas && --settings.Replicas > 0);
    return status;
}

/// For a bucket that was created while some servers were away. If they still are, this fails harmlessly.
void add_replicas(jsCtx* context, const std::string& stream, int wanted) {
    Handle<jsStreamInfo, jsStreamInfo_Destroy> info;
    if (js_GetStreamInfo(info.out(), context, stream.c_str(), nullptr, nullptr) != NATS_OK) return;
    if (info.get()->Cluster == nullptr || info.get()->Cluster->Name == nullptr) return;
    if (std::exchange(info.get()->Config->Replicas, wanted) >= wanted) return;
    js_UpdateStream(nullptr, context, info.get()->Config, nullptr, nullptr);
}

}  // namespace

struct NatsClient::Connection {
    const config::Cluster settings;
    const std::string name = "evenkeel_" + settings.name;
    const std::string stream = "KV_" + name;
    const std::string prefix = "$KV." + name + ".";
    const std::string inbox = fmt::format("_INBOX.{:016x}.", Random::unpredictable().next());
    Handle<natsConnection, natsConnection_Destroy> nats;
    Subscription items;
    Subscription replies;

    explicit Connection(config::Cluster cluster) : settings(std::move(cluster)) {}

    natsStatus open() {
        Handle<natsOptions, natsOptions_Destroy> options;
        natsStatus status = natsOptions_Create(options.out());
        if (status == NATS_OK) status = set_options(options.get(), settings);
        if (status == NATS_OK) status = natsConnection_Connect(nats.out(), options.get());
        if (status != NATS_OK) return status;
        status = natsConnection_SubscribeSync(items.out(), nats.get(), (prefix + ">").c_str());
        if (status != NATS_OK) return status;
        return natsConnection_SubscribeSync(replies.out(), nats.get(), (inbox + "*").c_str());
    }

    /// Changes when the library has reconnected by itself. Nothing while it is not connected.
    std::optional<std::uint64_t> session() const {
        if (natsConnection_Status(nats.get()) != NATS_CONN_STATUS_CONNECTED) return std::nullopt;
        Handle<natsStatistics, natsStatistics_Destroy> statistics;
        std::uint64_t reconnects = 0;
        if (natsStatistics_Create(statistics.out()) == NATS_OK &&
            natsConnection_GetStats(nats.get(), statistics.get()) == NATS_OK)
            natsStatistics_GetCounts(statistics.get(), nullptr, nullptr, nullptr, nullptr, &reconnects);
        return reconnects;
    }

    Result<std::vector<Item>> fetch(const std::vector<std::string>& to_purge) const {
        jsOptions options;
        jsOptions_Init(&options);
        options.Wait = timeout_ms;
        Handle<jsCtx, jsCtx_Destroy> context;
        Store store;
        natsStatus status = natsConnection_JetStream(context.out(), nats.get(), &options);
        if (status == NATS_OK) status = open_store(store, context.get(), name, settings.replicas);
        if (status != NATS_OK) return Error{describe(status)};

        add_replicas(context.get(), stream, settings.replicas.value_or(usual_replicas));
        for (const std::string& pattern : to_purge) {
            const std::string subject = prefix + pattern;
            options.Stream.Purge.Subject = subject.c_str();
            js_PurgeStream(context.get(), stream.c_str(), &options, nullptr);
        }

        Handle<kvWatcher, kvWatcher_Destroy> watcher;
        std::vector<Item> snapshot;
        for (status = kvStore_WatchAll(watcher.out(), store.get(), nullptr); status == NATS_OK;) {
            Handle<kvEntry, kvEntry_Destroy> entry;
            status = kvWatcher_Next(entry.out(), watcher.get(), timeout_ms);
            if (status == NATS_OK && entry.get() == nullptr) return snapshot;
            if (status != NATS_OK || kvEntry_Operation(entry.get()) != kvOp_Put) continue;
            const auto* value = static_cast<const char*>(kvEntry_Value(entry.get()));
            snapshot.push_back({kvEntry_Key(entry.get()), {value, value + kvEntry_ValueLen(entry.get())}});
        }
        return Error{describe(status)};
    }
};

NatsClient::~NatsClient() {
    configure(std::nullopt, nullptr);
    nats_CloseAndWait(timeout_ms);
}

void NatsClient::configure(std::optional<config::Cluster> settings,
                           std::function<void(NatsEvents)> on_events) {
    if (session_) natsConnection_FlushTimeout(connection_->nats.get(), timeout_ms / 4);
    if (connection_) natsConnection_Close(connection_->nats.get());  // This makes a fetch return.
    snapshot_ = {};
    connection_.reset();
    session_.reset();
    settings_ = std::move(settings);
    on_events_ = std::move(on_events);
    connect_at_ = 0s;
    poll();  // Now, so that a request that follows at once finds the connection.
}

/// Not `kvStore_Get` and `kvStore_Update`, which would block this thread for as long as an election lasts.
void NatsClient::send(const Request& request) {
    if (!session_) return;
    std::string subject = connection_->prefix + request.item.key;
    std::string body = request.item.value;
    if (request.is_read()) {
        body = R"({"last_by_subj":")" + subject + R"("})";
        subject = "$JS.API.STREAM.MSG.GET." + connection_->stream;
    }
    const std::string inbox = connection_->inbox + std::to_string(request.ticket);
    Handle<natsMsg, natsMsg_Destroy> message;
    natsStatus status =
        natsMsg_Create(message.out(), subject.c_str(), request.ticket != 0 ? inbox.c_str() : nullptr,
                       body.data(), static_cast<int>(body.size()));
    if (status == NATS_OK && request.expected_revision != 0)
        status = natsMsgHeader_Set(message.get(), "Nats-Expected-Last-Subject-Sequence",
                                   std::to_string(request.expected_revision).c_str());
    if (status == NATS_OK) natsConnection_PublishMsg(connection_->nats.get(), message.get());
}

void NatsClient::fetch(const std::vector<std::string>& to_purge) {
    snapshot_ = std::async(std::launch::async, [connection = connection_, to_purge] {
        return connection ? connection->fetch(to_purge) : Error{"there is no connection"};
    });
}

void NatsClient::poll() {
    if (!settings_) return;
    timer_.expire_in(poll_period);
    if (token_.use_count() > most_unhandled_events) return;

    NatsEvents events{std::nullopt, {}, {}, std::nullopt, token_};
    if (!session_ && (!connection_ || natsConnection_IsClosed(connection_->nats.get())) &&
        loop_.running_time() >= connect_at_) {
        connection_ = std::make_shared<Connection>(*settings_);
        if (const natsStatus status = connection_->open(); status != NATS_OK) {
            events.connection = Error{describe(status)};
            connection_.reset();
        }
        connect_at_ = loop_.running_time() + connect_period;
    }
    if (connection_) {
        each_message(connection_->replies, [&](std::string_view subject, std::string_view body) {
            const auto ticket = parse_integer<std::uint64_t>(subject.substr(connection_->inbox.size()));
            if (const auto reply = decode_reply(ticket.value_or(0), body)) events.replies.push_back(*reply);
        });
        each_message(connection_->items, [&](std::string_view subject, std::string_view value) {
            events.items.push_back({std::string(subject.substr(connection_->prefix.size())),
                                    std::string(value.substr(0, largest_message + 1))});
        });
        // Last, so that nothing from a new connection is reported before the connection itself.
        if (const auto session = connection_->session(); std::exchange(session_, session) != session)
            events.connection = session ? Result<>() : Error{"the connection was lost"};
    }
    if (snapshot_.valid() && snapshot_.wait_for(0s) == std::future_status::ready)
        events.snapshot = snapshot_.get();
    if (events.connection || events.snapshot || !events.items.empty() || !events.replies.empty())
        on_events_(std::move(events));
}

}  // namespace evenkeel::cluster
