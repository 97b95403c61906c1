/// \file
/// alknet for C++17: RAII, lambdas, futures and exceptions over alknet.h, whose rules on threads
/// apply here too. Inputs, outputs, items and options are JSON text.
#ifndef ALKNET_HPP
#define ALKNET_HPP

#include "alknet.h"

#include <algorithm>
#include <chrono>
#include <functional>
#include <future>
#include <memory>
#include <mutex>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>
#include <vector>

/// The C++ API.
namespace alknet {

class Request;

namespace detail {
class Registrar;
}

/// A failure with a code. Every failed function throws one, and a handler throws one to tell its
/// caller what went wrong.
class Error : public std::runtime_error {
  public:
    /// Makes an error for a handler to throw. `details` is JSON, or empty.
    Error(std::string code, std::string message, bool retryable = false, std::string details = {})
        : std::runtime_error(code + ": " + message), code_(std::move(code)),
          message_(std::move(message)), details_(std::move(details)), status_(status_of(code_)),
          retryable_(retryable) {}

    /// Copies an error of the C API.
    explicit Error(const alknet_error &e)
        : Error({e.code.data, e.code.len}, {e.message.data, e.message.len}, e.retryable,
                {e.details.data, e.details.len}) {
        status_ = e.status;
        remote_ = e.remote;
        connection_lost_ = e.connection_lost;
        reported_ = true;
    }

    /// The code as a number. It is ALKNET_INTERNAL for an operation's own codes.
    alknet_status status() const noexcept { return status_; }
    /// The kind of failure, such as "TIMEOUT", or a code of the operation's own.
    const std::string &code() const noexcept { return code_; }
    /// An explanation for people.
    const std::string &message() const noexcept { return message_; }
    /// More about the failure, as JSON. It may be empty.
    const std::string &details() const noexcept { return details_; }
    /// Whether the same call may succeed later.
    bool retryable() const noexcept { return retryable_; }
    /// True if the peer sent the error, and false if it arose in this process.
    bool remote() const noexcept { return remote_; }
    /// Whether the status is ALKNET_INTERNAL because the connection ended.
    bool connection_lost() const noexcept { return connection_lost_; }

  private:
    friend class Request;

    static alknet_status status_of(const std::string &code) noexcept {
        for (int value = ALKNET_NOT_FOUND; value <= ALKNET_INCOMPATIBLE_DIRECTION; value++) {
            if (auto status = static_cast<alknet_status>(value);
                code == alknet_status_name(status)) {
                return status;
            }
        }
        return ALKNET_INTERNAL;
    }

    std::string code_, message_, details_;
    alknet_status status_;
    bool retryable_, remote_ = false, connection_lost_ = false;
    bool reported_ = false; // The library made it, as opposed to a handler.
};

/// JSON with raw bytes beside it, as alknet_value describes. A Value that you construct only views
/// the memory that you give it. One that a callback gets lasts until the callback returns. One that
/// a function returns owns its memory.
class Value {
  public:
    /// Views some JSON, and the parts that take the place of its empty strings.
    explicit Value(std::string_view json, std::vector<alknet_part> parts = {})
        : json_(json), parts_(std::move(parts)) {}
    /// Views a value of the C API.
    explicit Value(const alknet_value &value)
        : json_(value.json.data, value.json.len),
          parts_(value.parts, value.parts + value.part_count) {}
    /// Views bytes as a value that has nothing else.
    static Value of_bytes(const void *data, std::size_t len) {
        return Value("\"\"", {{0, data, len}});
    }

    /// The JSON, with an empty string in the place of each part.
    std::string_view json() const noexcept { return json_; }
    /// The raw bytes, in the order of their offsets.
    const std::vector<alknet_part> &parts() const noexcept { return parts_; }
    /// Views this as a value of the C API.
    alknet_value get() const noexcept {
        return {{json_.data(), json_.size()}, parts_.data(), parts_.size()};
    }

    /// Takes ownership of a value that a function of the C API has handed out.
    static Value adopt(alknet_value given) {
        std::shared_ptr<void> owner(nullptr,
                                    [given](void *) mutable { alknet_value_free(&given); });
        Value value(given);
        value.owner_ = std::move(owner);
        return value;
    }

  private:
    std::string_view json_;
    std::vector<alknet_part> parts_;
    std::shared_ptr<void> owner_;
};

/// \cond INTERNAL
namespace detail {

struct Watcher;
using SharedWatcher = std::shared_ptr<Watcher>;

inline alknet_bytes bytes(std::string_view text) { return {text.data(), text.size()}; }
inline std::string_view view(alknet_bytes bytes) { return {bytes.data, bytes.len}; }
inline Value view(const alknet_value &value) { return Value(value); }

inline Error local_error(alknet_status status, std::string_view message) {
    return Error({status, false, false, alknet_text(alknet_status_name(status)), bytes(message),
                  alknet_text(""), false});
}

// C would read such a string only up to the NUL.
inline const char *c_string(const std::string &text) {
    if (text.find('\0') != std::string::npos) {
        throw local_error(ALKNET_INVALID_INPUT, "a name, URL or option holds a NUL");
    }
    return text.c_str();
}

// Calls a function of alknet.h that takes an error last, and throws that error.
template <class Function, class... Args> void check(Function function, Args... args) {
    alknet_error *error;
    alknet_status status = function(args..., &error);
    std::unique_ptr<alknet_error, void (*)(alknet_error *)> owned(error, alknet_error_free);
    if (status != ALKNET_OK) {
        throw error ? Error(*error) : local_error(status, "out of memory");
    }
}

struct Output {
    alknet_bytes bytes{};
    Output() = default;
    Output(const Output &) = delete;
    ~Output() { alknet_bytes_free(&bytes); }
    std::string text() const { return {bytes.data, bytes.len}; }
};

// check for a function whose last output is bytes.
template <class Function, class... Args> std::string fetch(Function function, Args... args) {
    Output out;
    check(function, args..., &out.bytes);
    return out.text();
}

template <class Function, class... Args> Value fetch_value(Function function, Args... args) {
    alknet_value out;
    check(function, args..., &out);
    return Value::adopt(out);
}

// Returns false after the last item.
template <class Function, class Item>
bool receive_with(Function function, alknet_handle handle, Item *item) {
    bool ended = false;
    check([&](alknet_error **error) {
        alknet_status status = function(handle, item, error);
        return (ended = status == ALKNET_END) ? ALKNET_OK : status;
    });
    return !ended;
}

inline std::optional<std::string> receive(alknet_handle handle) {
    Output out;
    return receive_with(alknet_receive, handle, &out.bytes) ? std::optional(out.text())
                                                            : std::nullopt;
}

inline std::optional<Value> receive_value(alknet_handle handle) {
    alknet_value out;
    return receive_with(alknet_receive_value, handle, &out) ? std::optional(Value::adopt(out))
                                                            : std::nullopt;
}

// Fails the promise with `error` if there is one, or with what `succeed` throws.
template <class Promise, class Succeed>
void settle(Promise &promise, const alknet_error *error, Succeed succeed) noexcept {
    try {
        if (error) {
            throw Error(*error);
        }
        succeed();
    } catch (...) {
        promise.set_exception(std::current_exception());
    }
}

using OutputPromise = std::promise<std::string>;

// A receiver that settles and deletes the OutputPromise that is its user_data.
inline alknet_receiver output_receiver() {
    alknet_receiver receiver{};
    receiver.size = sizeof receiver;
    receiver.on_done = [](void *data, alknet_handle, alknet_bytes output,
                          const alknet_error *error) {
        std::unique_ptr<OutputPromise> promise(static_cast<OutputPromise *>(data));
        settle(*promise, error, [&] { promise->set_value(std::string(view(output))); });
    };
    return receiver;
}

inline uint32_t bounded(std::chrono::milliseconds wait) {
    return static_cast<uint32_t>(
        std::clamp<std::chrono::milliseconds::rep>(wait.count(), 0, UINT32_MAX));
}

// Escapes control characters, so that the text cannot pass for further lines of a log.
inline std::string one_line(std::string_view text) {
    constexpr std::string_view hex = "0123456789abcdef";
    std::string line;
    for (char c : text) {
        auto byte = static_cast<unsigned char>(c);
        if (c == '\n') {
            line += "\\n";
        } else if (byte < 0x20 || byte == 0x7f) {
            line += {'\\', 'x', hex[byte / 16u], hex[byte % 16u]};
        } else {
            line += c;
        }
    }
    return line;
}

// Owns a handle. Since handles are never reused, ending a stale one is harmless.
template <alknet_status (*End)(alknet_handle)> class Owned {
  public:
    explicit Owned(alknet_handle handle = 0) noexcept : handle_(handle) {}
    Owned(Owned &&other) noexcept : handle_(other.release()) {}
    Owned &operator=(Owned other) noexcept {
        std::swap(handle_, other.handle_);
        return *this;
    }
    ~Owned() {
        if (handle_) {
            End(handle_);
        }
    }
    alknet_handle get() const noexcept { return handle_; }
    alknet_handle release() noexcept { return std::exchange(handle_, 0); }

  private:
    alknet_handle handle_;
};

} // namespace detail
/// \endcond

/// The options that every kind of call takes.
struct CallOptions {
    /// How long the call may take. Zero is the node's default for a call, and no limit for a
    /// stream.
    std::chrono::milliseconds timeout{0};
    /// A JSON object to send beside the input, such as trace context.
    std::string meta;
    /// The token for this call, in place of the peer's.
    std::string token;
    /// Lets a call through Request::env run to its end, even after the request has ended.
    bool continue_running = false;
    /// Says that running the call twice does no harm, so it is sent again after a lost connection.
    bool idempotent = false;
    /// Sends all calls with this key to the same replica, if the peer has "balance".
    std::string key{};
};

/// A call or a subscription that is under way. Destroying it aborts the call.
template <class Result> class [[nodiscard]] Pending {
  public:
    /// Waits for the outcome, and throws its Error. Like std::future's, it can be called once.
    Result get() { return future_.get(); }
    /// Aborts the call. get() then throws, unless the outcome had already arrived.
    void abort() const noexcept { alknet_abort(handle_.get()); }
    /// Lets the call run on after this object is destroyed, and returns its future.
    std::future<Result> detach() noexcept {
        handle_.release();
        return std::move(future_);
    }

  private:
    friend class Target;
    Pending(alknet_handle handle, std::future<Result> future)
        : handle_(handle), future_(std::move(future)) {}
    detail::Owned<alknet_abort> handle_;
    std::future<Result> future_;
};

/// A call to which you send a stream of items. One thread may send while another receives.
/// Destroying it aborts the call.
class [[nodiscard]] Stream {
  public:
    /// Sends an item. It blocks while the handler is behind, and throws once the call is over.
    void send(std::string_view item) const {
        detail::check(alknet_send, owned_.get(), detail::bytes(item));
    }
    /// Tells the handler that no more items follow.
    void close_send() const { detail::check(alknet_close_send, owned_.get()); }
    /// For Target::publish: ends the items, and waits for the result.
    std::string finish() const { return detail::fetch(alknet_finish, owned_.get()); }
    /// For Target::duplex: waits for the next item, and returns std::nullopt after the last.
    std::optional<std::string> receive() const { return detail::receive(owned_.get()); }
    /// Aborts the call.
    void abort() const noexcept { alknet_abort(owned_.get()); }

    /// Like send(), with raw bytes.
    void send_value(const Value &item) const {
        detail::check(alknet_send_value, owned_.get(), item.get(), true);
    }
    /// Like finish(), with raw bytes.
    Value finish_value() const { return detail::fetch_value(alknet_finish_value, owned_.get()); }
    /// Like receive(), with raw bytes.
    std::optional<Value> receive_value() const { return detail::receive_value(owned_.get()); }

  private:
    friend class Target;
    explicit Stream(alknet_handle handle) noexcept : owned_(handle) {}
    detail::Owned<alknet_abort> owned_;
};

class Peer;

/// Something to make calls on: a peer, or what Request::env returns. It is cheap to copy, and safe
/// to keep: once the peer or the request has gone, calls throw.
class Target {
  public:
    /// Wraps the handle of a peer, a node or a request, without owning it.
    explicit Target(alknet_handle handle) noexcept : handle_(handle) {}
    /// A temporary Peer would close its connection at once: keep it in a Peer.
    Target(const Peer &&) = delete;
    /// Deleted for the same reason.
    Target &operator=(const Peer &&) = delete;

    /// The handle, for the functions of the C API.
    alknet_handle handle() const noexcept { return handle_; }

    /// Calls an operation, and blocks until its output.
    std::string call(const std::string &operation, std::string_view input = {},
                     const CallOptions &options = {}) const {
        alknet_call_options given = convert(options);
        return detail::fetch(alknet_call, handle_, detail::c_string(operation),
                             detail::bytes(input), &given);
    }

    /// Starts a call of a "pub" operation, which takes a stream of items and has one result.
    Stream publish(const std::string &operation, std::string_view input = {},
                   const CallOptions &options = {}) const {
        return publish_value(operation, Value(input), options);
    }

    /// Starts a call of a "duplex" operation, which has a stream of items each way.
    Stream duplex(const std::string &operation, std::string_view input = {},
                  const CallOptions &options = {}) const {
        return duplex_value(operation, Value(input), options);
    }

    /// Like call(), but does not block. Calls that are started in a row share packets.
    Pending<std::string> call_async(const std::string &operation, std::string_view input = {},
                                    const CallOptions &options = {}) const {
        return start<std::string>(ALKNET_SHAPE_CALL, operation, Value(input), options,
                                  detail::output_receiver(),
                                  std::make_unique<detail::OutputPromise>());
    }

    /// Calls an operation that streams its results. `on_item` gets each as a std::string_view, and
    /// returns false to abort. The handler waits while it is behind. What it throws aborts too, and
    /// comes out of Pending::get. It may still be running when the Pending is destroyed, so call
    /// Pending::abort and Pending::get before destroying what it refers to.
    template <class OnItem>
    Pending<void> subscribe(const std::string &operation, std::string_view input, OnItem on_item,
                            const CallOptions &options = {}) const {
        return start_subscription<std::string_view>(operation, Value(input), std::move(on_item),
                                                    options);
    }

    /// Like call(), with raw bytes.
    Value call_value(const std::string &operation, const Value &input,
                     const CallOptions &options = {}) const {
        alknet_call_options given = convert(options);
        return detail::fetch_value(alknet_call_value, handle_, detail::c_string(operation),
                                   input.get(), &given);
    }
    /// Like publish(), with raw bytes in the input.
    Stream publish_value(const std::string &operation, const Value &input,
                         const CallOptions &options = {}) const {
        return Stream(start_blocking(ALKNET_SHAPE_PUBLISH, operation, input, options));
    }
    /// Like duplex(), with raw bytes in the input.
    Stream duplex_value(const std::string &operation, const Value &input,
                        const CallOptions &options = {}) const {
        return Stream(start_blocking(ALKNET_SHAPE_DUPLEX, operation, input, options));
    }
    /// Like subscribe(), with raw bytes. `on_item` gets a Value.
    template <class OnItem>
    Pending<void> subscribe_value(const std::string &operation, const Value &input, OnItem on_item,
                                  const CallOptions &options = {}) const {
        return start_subscription<Value>(operation, input, std::move(on_item), options);
    }

  protected:
    /// Starts a call that has no receiver, and returns its handle.
    alknet_handle start_blocking(alknet_shape shape, const std::string &operation,
                                 const Value &input, const CallOptions &options) const {
        alknet_call_options given = convert(options);
        alknet_handle call;
        detail::check(alknet_start, shape, handle_, detail::c_string(operation), input.get(),
                      &given, nullptr, &call);
        return call;
    }

  private:
    template <class Item, class OnItem>
    Pending<void> start_subscription(const std::string &operation, const Value &input,
                                     OnItem on_item, const CallOptions &options) const {
        struct State : std::promise<void> {
            explicit State(OnItem f) : on_item(std::move(f)) {}
            OnItem on_item;
            std::exception_ptr thrown;
        };
        alknet_receiver receiver{};
        auto deliver = [](void *data, alknet_handle, auto item) -> bool {
            auto *state = static_cast<State *>(data);
            try {
                return state->on_item(detail::view(item));
            } catch (...) {
                state->thrown = std::current_exception();
                return false;
            }
        };
        if constexpr (std::is_same_v<Item, Value>) {
            receiver.on_item_value = deliver;
        } else {
            receiver.on_item = deliver;
        }
        receiver.on_done = [](void *data, alknet_handle, alknet_bytes, const alknet_error *error) {
            std::unique_ptr<State> state(static_cast<State *>(data));
            if (state->thrown) {
                state->set_exception(state->thrown);
            } else {
                detail::settle(*state, error, [&] { state->set_value(); });
            }
        };
        return start<void>(ALKNET_SHAPE_SUBSCRIBE, operation, input, options, receiver,
                           std::make_unique<State>(std::move(on_item)));
    }

    static alknet_call_options convert(const CallOptions &options) {
        if (options.timeout.count() < 0) {
            throw detail::local_error(ALKNET_TIMEOUT, "deadline exceeded");
        }
        alknet_call_options given{};
        given.size = sizeof given;
        given.timeout_ms = static_cast<uint64_t>(options.timeout.count());
        given.meta = detail::bytes(options.meta);
        given.token = detail::c_string(options.token);
        given.continue_running = options.continue_running;
        given.idempotent = options.idempotent;
        given.key = detail::c_string(options.key);
        return given;
    }

    template <class Result, class State>
    Pending<Result> start(alknet_shape shape, const std::string &operation, const Value &input,
                          const CallOptions &options, alknet_receiver receiver,
                          std::unique_ptr<State> state) const {
        std::future<Result> future = state->get_future();
        alknet_call_options given = convert(options);
        receiver.size = sizeof receiver;
        receiver.user_data = state.get();
        alknet_handle call;
        detail::check(alknet_start, shape, handle_, detail::c_string(operation), input.get(),
                      &given, &receiver, &call);
        state.release(); // on_done owns it now.
        return {call, std::move(future)};
    }

    alknet_handle handle_;
};

/// A peer that is owned elsewhere, such as the caller of a request.
class PeerRef : public Target {
  public:
    /// Wraps the handle of a peer or a node, without owning it.
    explicit PeerRef(alknet_handle handle) noexcept : Target(handle) {}
    /// A temporary Peer would close its connection at once: keep it in a Peer.
    PeerRef(const Peer &&) = delete;
    /// Deleted for the same reason.
    PeerRef &operator=(const Peer &&) = delete;

    /// Returns the peer's address, fingerprint and state as JSON, as alknet_info does.
    std::string info() const { return detail::fetch(alknet_info, handle()); }

    /// Replaces the token for later calls. An empty one sends no token.
    void set_token(const std::string &token) const {
        detail::check(alknet_set_token, handle(), detail::c_string(token));
    }

    /// Makes a one-way call, which gets no answer. It blocks until the request is on its way.
    void cast(const std::string &operation, std::string_view input = {},
              const CallOptions &options = {}) const {
        cast_value(operation, Value(input), options);
    }
    /// Like cast(), with raw bytes.
    void cast_value(const std::string &operation, const Value &input,
                    const CallOptions &options = {}) const {
        start_blocking(ALKNET_SHAPE_CAST, operation, input, options);
    }

    /// Adds the peer's operations to this node, and returns their names as a JSON array. `options`
    /// are as for alknet_import.
    std::string import_operations(const std::string &options = {}) const {
        return detail::fetch(alknet_import, handle(), detail::c_string(options));
    }
};

/// A peer that this node connected to. Destroying it closes the connection.
class Peer : public PeerRef {
  private:
    friend class Node;
    explicit Peer(alknet_handle handle) noexcept : PeerRef(handle), owned_(handle) {}
    detail::Owned<alknet_close> owned_;
};

/// Accepts connections. Destroying it closes it, and the connections that it accepted.
class [[nodiscard]] Listener {
  public:
    /// The URL that clients connect to, with the real port and any certificate's fingerprint.
    const std::string &url() const & noexcept { return url_; }
    /// A temporary Listener would close before anyone could connect.
    const std::string &url() const && = delete;

  private:
    friend class Node;
    Listener() = default;
    detail::Owned<alknet_close> owned_;
    std::string url_;
};

/// The operations that were imported from a web API or an MCP server. Destroying it removes them.
class [[nodiscard]] Import {
  public:
    /// The handle, for the functions of the C API.
    alknet_handle handle() const noexcept { return owned_.get(); }
    /// Returns the operations' "names" and what was "skipped", as JSON.
    std::string info() const { return detail::fetch(alknet_info, handle()); }

  private:
    friend class Node;
    explicit Import(alknet_handle handle) noexcept : owned_(handle) {}
    detail::Owned<alknet_close> owned_;
};

class Session;

/// A request that is being served. A handler ends it with respond(), complete() or fail(), or moves
/// it away to end it later from any thread. If it is destroyed unanswered, the caller gets
/// INTERNAL.
class Request {
  public:
    /// The input, as valid JSON that has passed any schema.
    const std::string &input() const noexcept { return input_; }
    /// The caller, which the handler can call back.
    PeerRef peer() const noexcept { return peer_; }
    /// Returns the request's "caller", "meta", "is_cast" and more as JSON, as alknet_info does.
    std::string info() const { return detail::fetch(alknet_info, owned_.get()); }

    /// Makes nested calls to the operations in this operation's "reach". They are checked as its
    /// "authority", and never as its caller.
    Target env() const noexcept { return Target(owned_.get()); }
    /// Returns a secret from the operation's "capabilities".
    std::string capability(const std::string &name) const {
        return detail::fetch(alknet_capability, owned_.get(), detail::c_string(name));
    }
    /// Stores a value for whatever handles the request next. It is never sent.
    void set_state(const std::string &key, std::string_view value) const {
        detail::check(alknet_set_request_state, owned_.get(), detail::c_string(key),
                      detail::bytes(value));
    }
    /// Returns what set_state() stored, or throws NOT_FOUND.
    std::string state(const std::string &key) const {
        return detail::fetch(alknet_request_state, owned_.get(), detail::c_string(key));
    }
    /// Returns an empty Session, limited to this operation's own authority and reach.
    Session new_session() const;
    /// Lets this request's nested calls, at any depth, call the session's operations.
    void use_session(const Session &session) const;

    /// Waits for the next item of the input stream, and returns std::nullopt after the last.
    std::optional<std::string> receive() const { return detail::receive(owned_.get()); }

    /// Returns whether the caller has stopped waiting, after waiting up to `wait` for that.
    bool aborted(std::chrono::milliseconds wait = {}) const noexcept {
        return alknet_request_wait(owned_.get(), detail::bounded(wait)) != ALKNET_OK;
    }

    /// Sends an item. It blocks while the caller is behind, and throws once the call is over.
    void emit(std::string_view item) const {
        detail::check(alknet_emit, owned_.get(), detail::bytes(item));
    }

    /// Ends the request with its output, and returns whether that was sent. A mistake, such as
    /// invalid JSON, is logged, and the caller gets INTERNAL.
    bool respond(std::string_view output) noexcept {
        return alknet_respond(owned_.release(), detail::bytes(output), nullptr) == ALKNET_OK;
    }
    /// Ends a subscription or a duplex after its last item, and returns whether that was sent.
    bool complete() noexcept { return alknet_complete(owned_.release(), nullptr) == ALKNET_OK; }
    /// Ends the request with an error, and returns whether that was sent. The Error of a call that
    /// the handler made is passed on as by alknet_fail_from.
    bool fail(const Error &error) noexcept {
        alknet_error e{};
        e.status = error.status();
        e.retryable = error.retryable();
        e.code = detail::bytes(error.code());
        e.message = detail::bytes(error.message());
        e.details = detail::bytes(error.details());
        alknet_handle request = owned_.release();
        return (error.reported_ ? alknet_fail_from(request, &e, nullptr)
                                : alknet_fail(request, e.code.data, e.message, e.retryable,
                                              e.details, nullptr)) == ALKNET_OK;
    }

    /// Like receive(), with raw bytes.
    std::optional<Value> receive_value() const { return detail::receive_value(owned_.get()); }
    /// Like emit(), with raw bytes.
    void emit_value(const Value &item) const {
        detail::check(alknet_emit_value, owned_.get(), item.get(), true);
    }
    /// Like respond(), with raw bytes.
    bool respond_value(const Value &output) noexcept {
        return alknet_respond_value(owned_.release(), output.get(), nullptr) == ALKNET_OK;
    }

    /// In an interceptor: waits for the library's own handler, and ends the request with its answer
    /// or throws its Error.
    void proceed() {
        auto promise = std::make_unique<detail::OutputPromise>();
        std::future<std::string> future = promise->get_future();
        alknet_receiver receiver = detail::output_receiver();
        receiver.user_data = promise.get();
        detail::check(alknet_proceed, owned_.get(), nullptr, &receiver, nullptr);
        promise.release(); // on_done owns it now.
        std::string output = future.get();
        output.empty() ? complete() : respond(output);
    }

  private:
    friend class detail::Registrar;
    Request(alknet_handle handle, alknet_handle peer, detail::SharedWatcher watcher) noexcept
        : owned_(handle), watcher_(std::move(watcher)), peer_(peer) {}
    detail::Owned<alknet_close> owned_;
    detail::SharedWatcher watcher_;
    PeerRef peer_;
    std::string input_;
};

/// Callbacks for what happens to a node. Any of them may be empty.
struct Observer {
    /// A peer has connected, or has connected again. `info` is as from PeerRef::info.
    std::function<void(PeerRef, std::string_view info)> on_connect;
    /// A connection has ended. If `reason` is retryable, the peer is reconnecting.
    std::function<void(PeerRef, const Error &reason)> on_disconnect;
    /// Gets each line of the log. That includes what the other callbacks and the handlers throw,
    /// except an Error from a handler, which goes to its caller.
    std::function<void(alknet_log_level, std::string_view line)> on_log;
    /// Takes the place of on_log, and gets the line's parts as a JSON object too. That is empty for
    /// an exception.
    std::function<void(alknet_log_level, std::string_view line, std::string_view fields)>
        on_log_fields{};
};

/// Not part of the API, except for the members that Node and Session inherit.
namespace detail {

/// \cond INTERNAL
struct Watcher {
    Observer observer;
    std::mutex logging;

    void log(alknet_log_level level, std::string_view line,
             std::string_view fields = "{}") noexcept {
        try {
            std::lock_guard<std::mutex> lock(logging);
            if (observer.on_log_fields) {
                observer.on_log_fields(level, line, fields);
            } else if (observer.on_log) {
                observer.on_log(level, line);
            }
        } catch (...) { // There is nowhere left to report it.
        }
    }

    // No exception may cross into C.
    template <class Body> void contain(Body body) noexcept {
        try {
            try {
                body();
            } catch (const std::exception &e) {
                log(ALKNET_LOG_ERROR, one_line(e.what()));
            }
        } catch (const std::bad_alloc &) {
            log(ALKNET_LOG_ERROR, "out of memory");
        } catch (...) {
            log(ALKNET_LOG_ERROR, "an exception that is no std::exception");
        }
    }
};
/// \endcond

/// The members that a Node and a Session share.
class Registrar {
  public:
    /// Registers `handler(Request &)` under a name such as "math/add". It may run concurrently with
    /// itself. `spec` is as for alknet_register. An Error that it throws reaches the caller. Any
    /// other exception is logged, and the caller gets INTERNAL.
    ///
    /// A `handler(Request &, const Value &input)` gets its input with raw bytes, and Request::input
    /// is then empty.
    template <class Handler>
    void operation(const std::string &name, const std::string &spec, Handler handler) {
        serve(std::move(handler), [&](const alknet_responder *responder) {
            check(alknet_register, owned_.get(), c_string(name), c_string(spec), responder);
        });
    }

    /// Registers a query that has no spec.
    template <class Handler> void operation(const std::string &name, Handler handler) {
        operation(name, {}, std::move(handler));
    }

    /// The handle, for the functions of the C API.
    alknet_handle handle() const noexcept { return owned_.get(); }

  protected:
    /// \cond INTERNAL
    explicit Registrar(SharedWatcher watcher) noexcept : watcher_(std::move(watcher)) {}

    template <class Handler, class Register> void serve(Handler handler, Register with_library) {
        struct State {
            Handler handler;
            SharedWatcher watcher;
        };
        std::unique_ptr<State> owned(new State{std::move(handler), watcher_});
        alknet_responder given{};
        given.size = sizeof given;
        given.user_data = owned.get();
        auto deliver = [](void *data, alknet_handle handle, alknet_handle peer, auto input) {
            auto *state = static_cast<State *>(data);
            Request request(handle, peer, state->watcher);
            state->watcher->contain([&] {
                try {
                    if constexpr (std::is_same_v<decltype(input), alknet_value>) {
                        state->handler(request, Value(input));
                    } else {
                        request.input_ = detail::view(input);
                        state->handler(request);
                    }
                } catch (const Error &error) {
                    request.fail(error);
                }
            });
        };
        if constexpr (std::is_invocable_v<Handler &, Request &>) {
            given.on_request = deliver;
        } else {
            given.on_request_value = deliver;
        }
        given.on_close = [](void *data) { delete static_cast<State *>(data); };
        with_library(&given);
        owned.release(); // on_close owns it now.
    }

    SharedWatcher watcher_;
    Owned<alknet_close> owned_;
    /// \endcond
};

} // namespace detail

/// A set of internal operations that can be added while the node runs, for the requests that call
/// Request::use_session. Destroying it closes it.
class [[nodiscard]] Session : public detail::Registrar {
  private:
    friend class Node;
    friend class Request;
    Session(alknet_handle creator, detail::SharedWatcher watcher) : Registrar(std::move(watcher)) {
        alknet_handle session;
        detail::check(alknet_session_open, creator, &session);
        owned_ = detail::Owned<alknet_close>(session);
    }
};

inline Session Request::new_session() const { return Session(owned_.get(), watcher_); }

inline void Request::use_session(const Session &session) const {
    detail::check(alknet_use_session, owned_.get(), session.handle());
}

/// Serves operations, listens for connections and connects to other nodes. Destroying it closes it,
/// and waits for its callbacks unless that happens inside one.
class Node : public detail::Registrar {
  public:
    /// Opens a node. `config` is as for alknet_open.
    explicit Node(const std::string &config = {}, Observer observer = {})
        : Registrar(std::make_shared<detail::Watcher>()) {
        watcher_->observer = std::move(observer);
        auto shared = std::make_unique<Shared>(watcher_);
        alknet_observer given{};
        given.size = sizeof given;
        given.user_data = shared.get();
        given.on_connect = [](void *data, alknet_handle peer, alknet_bytes info) {
            if (auto &w = **static_cast<Shared *>(data); w.observer.on_connect) {
                w.contain([&] { w.observer.on_connect(PeerRef(peer), detail::view(info)); });
            }
        };
        given.on_disconnect = [](void *data, alknet_handle peer, const alknet_error *reason) {
            if (auto &w = **static_cast<Shared *>(data); w.observer.on_disconnect) {
                w.contain([&] { w.observer.on_disconnect(PeerRef(peer), Error(*reason)); });
            }
        };
        given.on_log_fields = [](void *data, alknet_log_level level, alknet_bytes line,
                                 alknet_bytes fields) {
            (*static_cast<Shared *>(data))->log(level, detail::view(line), detail::view(fields));
        };
        given.on_close = [](void *data) { delete static_cast<Shared *>(data); };
        alknet_handle node;
        detail::check(alknet_open, detail::c_string(config), &given, &node);
        shared.release(); // on_close owns it now.
        owned_ = detail::Owned<alknet_close>(node);
    }

    /// Registers `provider(Request &)`, which identifies callers as described for
    /// alknet_register_identity_provider. If it throws, the request fails. The exception's text may
    /// hold a token, so it is neither logged nor sent.
    template <class Provider> void identity_provider(Provider provider) {
        auto discreet = [ask = std::move(provider)](Request &request) mutable {
            try {
                ask(request);
            } catch (...) {
                throw std::runtime_error("the identity provider threw an exception");
            }
        };
        serve(std::move(discreet), [&](const alknet_responder *responder) {
            detail::check(alknet_register_identity_provider, handle(), responder);
        });
    }

    /// Registers `provider(Request &)`, which supplies tokens as described for
    /// alknet_register_token_provider. Request::peer is the peer that the token is for.
    template <class Provider> void token_provider(Provider provider) {
        serve(std::move(provider), [&](const alknet_responder *responder) {
            detail::check(alknet_register_token_provider, handle(), responder);
        });
    }

    /// Registers `intercept(Request &)` for the requests that alknet_register_interceptor
    /// describes. It refuses a request by throwing, and lets it through with Request::proceed.
    template <class Interceptor> void interceptor(Interceptor intercept) {
        serve(std::move(intercept), [&](const alknet_responder *responder) {
            detail::check(alknet_register_interceptor, handle(), responder);
        });
    }

    /// Returns an empty session, whose operations may have any authority.
    Session new_session() const { return Session(handle(), watcher_); }

    /// Accepts connections. `url` and `options` are as for alknet_listen.
    Listener listen(const std::string &url, const std::string &options = {}) {
        Listener listener;
        detail::Output out;
        alknet_handle handle;
        detail::check(alknet_listen, owned_.get(), detail::c_string(url), detail::c_string(options),
                      &handle, &out.bytes);
        listener.owned_ = detail::Owned<alknet_close>(handle);
        listener.url_ = out.text();
        return listener;
    }

    /// Connects to a peer, and blocks until it has. `url` and `options` are as for alknet_connect.
    [[nodiscard]] Peer connect(const std::string &url, const std::string &options = {}) {
        alknet_handle handle;
        detail::check(alknet_connect, owned_.get(), detail::c_string(url),
                      detail::c_string(options), &handle);
        return Peer(handle);
    }

    /// Like connect(), but does not block. Closing the node cancels the attempt.
    [[nodiscard]] std::future<Peer> connect_async(const std::string &url,
                                                  const std::string &options = {}) {
        auto promise = std::make_unique<std::promise<Peer>>();
        std::future<Peer> future = promise->get_future();
        alknet_receiver receiver{};
        receiver.size = sizeof receiver;
        receiver.user_data = promise.get();
        receiver.on_done = [](void *data, alknet_handle peer, alknet_bytes,
                              const alknet_error *error) {
            std::unique_ptr<std::promise<Peer>> owned(static_cast<std::promise<Peer> *>(data));
            detail::settle(*owned, error, [&] { owned->set_value(Peer(peer)); });
        };
        alknet_handle peer;
        detail::check(alknet_connect_async, handle(), detail::c_string(url),
                      detail::c_string(options), &receiver, &peer);
        promise.release(); // on_done owns it now.
        return future;
    }

    /// Imports a web API, as alknet_import_openapi does. `location` is empty if `options` have the
    /// "document".
    Import import_openapi(const std::string &location, const std::string &options = {}) {
        return import_with(alknet_import_openapi, location, options);
    }

    /// Imports an MCP server's tools, as alknet_import_mcp does. `url` is empty if `options` have a
    /// "command".
    Import import_mcp(const std::string &url, const std::string &options = {}) {
        return import_with(alknet_import_mcp, url, options);
    }

    /// Returns a peer that calls this node's own operations, with no socket.
    PeerRef local() const noexcept { return PeerRef(handle()); }
    /// Returns the node's fingerprint, its peers' handles and its counters, as JSON.
    std::string info() const { return detail::fetch(alknet_info, handle()); }
    /// Returns the counters as Prometheus text. `options` are as for alknet_metrics.
    std::string metrics(const std::string &options = {}) const {
        return detail::fetch(alknet_metrics, handle(), detail::c_string(options));
    }
    /// Replaces the certificate or the identities. `config` is as for alknet_update.
    void update(const std::string &config) {
        detail::check(alknet_update, handle(), detail::c_string(config));
    }
    /// Shuts the node down gracefully, as alknet_drain does. Returns false if some requests were
    /// cut off. A timeout of zero is the node's call timeout, and a negative one has already
    /// passed.
    bool drain(std::chrono::milliseconds timeout = {}) noexcept {
        uint32_t wait = timeout.count() < 0 ? 1 : detail::bounded(timeout);
        return alknet_drain(handle(), wait, nullptr) == ALKNET_OK;
    }

  private:
    using Shared = detail::SharedWatcher;

    Import import_with(decltype(&alknet_import_mcp) function, const std::string &source,
                       const std::string &options) {
        alknet_handle imported;
        detail::check(function, handle(), source.empty() ? nullptr : detail::c_string(source),
                      detail::c_string(options), &imported);
        return Import(imported);
    }
};

} // namespace alknet

#endif
