#include "bucket.h"

#include <nats/nats.h>

#include "evenkeel/base/log.h"
#include "evenkeel/base/text.h"
#include "evenkeel/base/uri.h"
#include "evenkeel/tls/library.h"

namespace evenkeel::cluster {
namespace {

constexpr std::int64_t patience_ms = 2000;
constexpr int usual_replicas = 3;
constexpr std::size_t most_arrivals = 1024;

template <typename T, void (*Destroy)(T*)>
class Handle : NonMovable {
public:
    Handle() = default;
    ~Handle() { Destroy(pointer_); }

    T* get() const { return pointer_; }
    /// For the library to fill.
    T** out() { return &pointer_; }

private:
    T* pointer_ = nullptr;
};

using Options = Handle<natsOptions, natsOptions_Destroy>;
using Subscription = Handle<natsSubscription, natsSubscription_Destroy>;
using Store = Handle<kvStore, kvStore_Destroy>;

std::string describe(natsStatus status) {
    if (status == NATS_NO_SERVER) return "no server answers";
    if (status == NATS_NO_RESPONDERS) return "the server does not have JetStream enabled";
    natsStatus last = NATS_OK;
    const char* detail = nats_GetLastError(&last);
    if (detail == nullptr || last != status) return to_lower(natsStatus_GetText(status));
    const std::string_view text = detail;  // It begins with its place in the library's source.
    const std::string_view cause =
        text.substr(text.find("): ") == std::string_view::npos ? 0 : text.find("): ") + 3);
    return cause.empty() ? "JetStream is not available" : std::string(cause);
}

natsStatus set_identity(natsOptions* options, const config::Cluster& settings) {
    natsStatus status = NATS_OK;
    const auto signed_in =
        std::ranges::find_if(settings.nats, [](const config::Url& url) { return !url.credentials.empty(); });
    if (signed_in != settings.nats.end()) {
        const std::size_t colon = signed_in->credentials.find(':');
        const std::string first = percent_decoded(signed_in->credentials.substr(0, colon));
        status =
            colon == std::string::npos
                ? natsOptions_SetToken(options, first.c_str())
                : natsOptions_SetUserInfo(options, first.c_str(),
                                          percent_decoded(signed_in->credentials.substr(colon + 1)).c_str());
    }
    if (status == NATS_OK && settings.credentials_file)
        status = natsOptions_SetUserCredentialsFromFiles(options, settings.credentials_file->path.c_str(),
                                                         nullptr);
    const auto set_secure = [&] { status = natsOptions_SetSecure(options, true); };
    if (status == NATS_OK && settings.ca) {
        if (!tls::without_system_authorities(set_secure)) status = NATS_SSL_ERROR;
        if (status == NATS_OK)
            status = natsOptions_SetCATrustedCertificates(options, settings.ca->contents.c_str());
    } else if (status == NATS_OK &&
               (settings.cert || std::ranges::count(settings.nats, "tls", &config::Url::scheme) > 0)) {
        set_secure();
    }
    if (status == NATS_OK && settings.cert && settings.key)
        status = natsOptions_LoadCertificatesChain(options, settings.cert->path.c_str(),
                                                   settings.key->path.c_str());
    return status;
}

natsStatus set_options(natsOptions* options, const config::Cluster& settings) {
    std::vector<std::string> urls(settings.nats.size());
    std::ranges::transform(settings.nats, urls.begin(),
                           [](const config::Url& url) { return "nats://" + url.address.to_string(); });
    std::vector<const char*> pointers(urls.size());
    std::ranges::transform(urls, pointers.begin(), &std::string::c_str);

    natsOptions_SetName(options, ("evenkeel " + settings.node).c_str());
    natsOptions_SetNoEcho(options, true);
    natsOptions_SetTimeout(options, patience_ms / 2);
    natsOptions_SetWriteDeadline(options, patience_ms);
    natsOptions_SetPingInterval(options, patience_ms / 2);
    natsOptions_SetMaxPingsOut(options, 2);
    natsOptions_SetMaxReconnect(options, -1);
    natsOptions_SetReconnectWait(options, 250);
    natsOptions_SetFailRequestsOnDisconnect(options, true);
    // The library's own handler writes to standard error.
    natsOptions_SetErrorHandler(
        options,
        [](natsConnection*, natsSubscription*, natsStatus status, void*) {
            static log::Throttle throttle;
            if (throttle.allows(Clock::now()))
                log::warn("[cluster] NATS reports: {}", natsStatus_GetText(status));
        },
        nullptr);
    const natsStatus status =
        natsOptions_SetServers(options, pointers.data(), static_cast<int>(pointers.size()));
    return status == NATS_OK ? set_identity(options, settings) : status;
}

template <typename Use>
void each_message(const Subscription& subscription, Use use) {
    for (std::size_t count = 0; count < most_arrivals; ++count) {
        Handle<natsMsg, natsMsg_Destroy> message;
        if (natsSubscription_NextMsg(message.out(), subscription.get(), 0) != NATS_OK) return;
        const auto size = static_cast<std::size_t>(natsMsg_GetDataLength(message.get()));
        use(std::string_view(natsMsg_GetSubject(message.get())),
            std::string_view(natsMsg_GetData(message.get()), size));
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

/// It may have been made while some servers were away. If they still are, this fails and does no harm.
void add_replicas(jsCtx* context, const std::string& stream, int wanted) {
    Handle<jsStreamInfo, jsStreamInfo_Destroy> info;
    if (js_GetStreamInfo(info.out(), context, stream.c_str(), nullptr, nullptr) != NATS_OK ||
        info.get()->Config->Replicas >= wanted || info.get()->Cluster == nullptr ||
        info.get()->Cluster->Name == nullptr)
        return;
    info.get()->Config->Replicas = wanted;
    js_UpdateStream(nullptr, context, info.get()->Config, nullptr, nullptr);
}

}  // namespace

struct Bucket::Handles {
    Handle<natsConnection, natsConnection_Destroy> connection;
    Subscription items;
    Subscription receipts;
};

Bucket::Bucket(config::Cluster settings)
    : settings_(std::move(settings)),
      name_("evenkeel_" + settings_.name),
      prefix_("$KV." + name_ + "."),
      inbox_(fmt::format("_INBOX.{:016x}.", Random::unpredictable().next())),
      handles_(std::make_unique<Handles>()) {}

Bucket::~Bucket() = default;

Result<std::shared_ptr<Bucket>> Bucket::connect(const config::Cluster& settings) {
    auto bucket = std::make_shared<Bucket>(settings);
    auto& [connection, items, receipts] = *bucket->handles_;
    Options options;
    natsStatus status = natsOptions_Create(options.out());
    if (status == NATS_OK) status = set_options(options.get(), settings);
    if (status == NATS_OK) status = natsConnection_Connect(connection.out(), options.get());
    if (status == NATS_OK)
        status = natsConnection_SubscribeSync(items.out(), connection.get(), (bucket->prefix_ + ">").c_str());
    if (status == NATS_OK)
        status =
            natsConnection_SubscribeSync(receipts.out(), connection.get(), (bucket->inbox_ + "*").c_str());
    if (status != NATS_OK) return Error{describe(status)};
    return bucket;
}

void Bucket::release_library() {
    nats_CloseAndWait(patience_ms);
}

std::optional<std::uint64_t> Bucket::session() const {
    if (natsConnection_Status(handles_->connection.get()) != NATS_CONN_STATUS_CONNECTED) return std::nullopt;
    Handle<natsStatistics, natsStatistics_Destroy> statistics;
    std::uint64_t reconnects = 0;
    if (natsStatistics_Create(statistics.out()) == NATS_OK &&
        natsConnection_GetStats(handles_->connection.get(), statistics.get()) == NATS_OK)
        natsStatistics_GetCounts(statistics.get(), nullptr, nullptr, nullptr, nullptr, &reconnects);
    return reconnects;
}

bool Bucket::is_closed() const {
    return natsConnection_IsClosed(handles_->connection.get());
}

void Bucket::close() {
    if (session()) natsConnection_FlushTimeout(handles_->connection.get(), patience_ms / 4);
    natsConnection_Close(handles_->connection.get());
}

void Bucket::put(const Item& item, std::uint64_t ticket) {
    const std::string subject = prefix_ + item.key;
    const auto size = static_cast<int>(item.value.size());
    if (ticket == 0) {
        natsConnection_Publish(handles_->connection.get(), subject.c_str(), item.value.data(), size);
    } else {
        natsConnection_PublishRequest(handles_->connection.get(), subject.c_str(),
                                      (inbox_ + std::to_string(ticket)).c_str(), item.value.data(), size);
    }
}

Arrivals Bucket::take_arrivals() {
    Arrivals arrivals;
    each_message(handles_->items, [&](std::string_view subject, std::string_view value) {
        arrivals.items.push_back(
            {std::string(subject.substr(prefix_.size())), std::string(value.substr(0, largest_message + 1))});
    });
    each_message(handles_->receipts, [&](std::string_view subject, std::string_view receipt) {
        if (receipt.find(R"("seq")") != std::string_view::npos &&
            receipt.find(R"("error")") == std::string_view::npos)
            arrivals.stored.push_back(
                parse_integer<std::uint64_t>(subject.substr(inbox_.size())).value_or(0));
    });
    return arrivals;
}

Result<std::vector<Item>> Bucket::fetch(const std::vector<std::string>& to_purge) {
    jsOptions options;
    jsOptions_Init(&options);
    options.Wait = patience_ms;
    Handle<jsCtx, jsCtx_Destroy> context;
    Store store;
    natsStatus status = natsConnection_JetStream(context.out(), handles_->connection.get(), &options);
    if (status == NATS_OK) status = open_store(store, context.get(), name_, settings_.replicas);
    if (status != NATS_OK) return Error{describe(status)};

    const std::string stream = "KV_" + name_;
    add_replicas(context.get(), stream, settings_.replicas.value_or(usual_replicas));
    for (const std::string& pattern : to_purge) {
        const std::string subject = prefix_ + pattern;
        options.Stream.Purge.Subject = subject.c_str();
        js_PurgeStream(context.get(), stream.c_str(), &options, nullptr);
    }

    Handle<kvWatcher, kvWatcher_Destroy> watcher;
    std::vector<Item> items;
    for (status = kvStore_WatchAll(watcher.out(), store.get(), nullptr); status == NATS_OK;) {
        Handle<kvEntry, kvEntry_Destroy> entry;
        status = kvWatcher_Next(entry.out(), watcher.get(), patience_ms);
        if (status == NATS_OK && entry.get() == nullptr) return items;
        if (status == NATS_OK && kvEntry_Operation(entry.get()) == kvOp_Put) {
            const auto size = static_cast<std::size_t>(kvEntry_ValueLen(entry.get()));
            items.push_back(
                {kvEntry_Key(entry.get()), {static_cast<const char*>(kvEntry_Value(entry.get())), size}});
        }
    }
    return Error{describe(status)};
}

}  // namespace evenkeel::cluster
