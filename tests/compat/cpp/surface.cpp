// What programs may rely on in alknet.hpp. It is only compiled, and stops compiling when a public
// declaration is removed or changed. Add to it with the header, and change nothing that is here.
#include <alknet.hpp>

#include <cstddef>
#include <type_traits>

using namespace alknet;
using std::string;
using std::chrono::milliseconds;
using Name = const string &;
using Text = std::string_view;
using Options = const CallOptions &;
using Item = std::optional<string>;
using Handler = void (*)(Request &);
using OnItem = bool (*)(Text);
using Given = const Value &;
using ValueHandler = void (*)(Request &, Given);
using OnValue = bool (*)(Given);

// The cast picks an overload and allows a move to a base class, but needs this very type.
#define HAS(Class, member, ...)                                                                    \
    static_assert(static_cast<Member<Class, __VA_ARGS__>>(&Class::member) != nullptr)
template <class Class, class Type> using Member = Type Class::*;

template <class T>
constexpr bool copyable = std::is_copy_constructible_v<T> &&std::is_copy_assignable_v<T>;
template <class T>
constexpr bool movable = std::is_nothrow_move_constructible_v<T> &&std::is_move_assignable_v<T>;

static_assert(copyable<Error> && std::is_convertible_v<Error *, std::runtime_error *>);
static_assert(std::is_constructible_v<Error, string, string, bool, string>);
static_assert(std::is_constructible_v<Error, const alknet_error &>);
HAS(Error, status, alknet_status() const noexcept);
HAS(Error, code, const string &() const noexcept);
HAS(Error, message, const string &() const noexcept);
HAS(Error, details, const string &() const noexcept);
HAS(Error, retryable, bool() const noexcept);
HAS(Error, remote, bool() const noexcept);
HAS(Error, connection_lost, bool() const noexcept);

// An aggregate's order counts, because braces fill it by position.
static_assert(copyable<CallOptions> && std::is_aggregate_v<CallOptions>);
HAS(CallOptions, timeout, milliseconds);
HAS(CallOptions, meta, string);
HAS(CallOptions, token, string);
HAS(CallOptions, continue_running, bool);
const CallOptions options_in_order{milliseconds(), string(), string(), true};
static_assert(offsetof(CallOptions, meta) < offsetof(CallOptions, token));
HAS(CallOptions, idempotent, bool);
HAS(CallOptions, key, string);
static_assert(offsetof(CallOptions, continue_running) < offsetof(CallOptions, idempotent) &&
              offsetof(CallOptions, idempotent) < offsetof(CallOptions, key));

static_assert(copyable<Observer> && std::is_aggregate_v<Observer>);
HAS(Observer, on_connect, std::function<void(PeerRef, Text)>);
HAS(Observer, on_disconnect, std::function<void(PeerRef, const Error &)>);
HAS(Observer, on_log, std::function<void(alknet_log_level, Text)>);
const Observer observer_in_order{Observer().on_connect, Observer().on_disconnect,
                                 Observer().on_log};

static_assert(movable<Pending<string>> && movable<Pending<void>>);
HAS(Pending<string>, get, string());
HAS(Pending<string>, abort, void() const noexcept);
HAS(Pending<string>, detach, std::future<string>() noexcept);
HAS(Pending<void>, get, void());
HAS(Pending<void>, abort, void() const noexcept);
HAS(Pending<void>, detach, std::future<void>() noexcept);

static_assert(movable<Stream>);
HAS(Stream, send, void(Text) const);
HAS(Stream, close_send, void() const);
HAS(Stream, finish, string() const);
HAS(Stream, receive, Item() const);
HAS(Stream, abort, void() const noexcept);

static_assert(copyable<Target> && std::is_nothrow_constructible_v<Target, alknet_handle>);
HAS(Target, handle, alknet_handle() const noexcept);
HAS(Target, call, string(Name, Text, Options) const);
HAS(Target, publish, Stream(Name, Text, Options) const);
HAS(Target, duplex, Stream(Name, Text, Options) const);
HAS(Target, call_async, Pending<string>(Name, Text, Options) const);
HAS(Target, subscribe, Pending<void>(Name, Text, OnItem, Options) const);

static_assert(copyable<PeerRef> && std::is_nothrow_constructible_v<PeerRef, alknet_handle>);
static_assert(std::is_convertible_v<PeerRef *, Target *>);
HAS(PeerRef, info, string() const);
HAS(PeerRef, cast, void(Name, Text, Options) const);
HAS(PeerRef, import_operations, string(Name) const);

static_assert(movable<Peer> && std::is_convertible_v<Peer *, PeerRef *>);
static_assert(std::is_convertible_v<Peer &, PeerRef> && std::is_convertible_v<Peer &, Target>);
static_assert(!std::is_constructible_v<PeerRef, Peer> && !std::is_assignable_v<PeerRef &, Peer>);
static_assert(!std::is_constructible_v<Target, Peer> && !std::is_assignable_v<Target &, Peer>);

static_assert(movable<Listener>);
HAS(Listener, url, const string &() const &noexcept);

static_assert(movable<Request>);
HAS(Request, input, const string &() const noexcept);
HAS(Request, peer, PeerRef() const noexcept);
HAS(Request, info, string() const);
HAS(Request, env, Target() const noexcept);
HAS(Request, capability, string(Name) const);
HAS(Request, new_session, Session() const);
HAS(Request, use_session, void(const Session &) const);
HAS(Request, receive, Item() const);
HAS(Request, aborted, bool(milliseconds) const noexcept);
HAS(Request, emit, void(Text) const);
HAS(Request, respond, bool(Text) noexcept);
HAS(Request, complete, bool() noexcept);
HAS(Request, proceed, void());
HAS(Request, fail, bool(const Error &) noexcept);

static_assert(movable<Session>);
HAS(Session, operation, void(Name, Name, Handler));
HAS(Session, operation, void(Name, Handler));
HAS(Session, handle, alknet_handle() const noexcept);

static_assert(movable<Node> && std::is_constructible_v<Node, Name, Observer>);
HAS(Node, operation, void(Name, Name, Handler));
HAS(Node, operation, void(Name, Handler));
HAS(Node, handle, alknet_handle() const noexcept);
HAS(Node, identity_provider, void(Handler));
HAS(Node, interceptor, void(Handler));
HAS(Node, new_session, Session() const);
HAS(Node, listen, Listener(Name, Name));
HAS(Node, connect, Peer(Name, Name));
HAS(Node, connect_async, std::future<Peer>(Name, Name));
HAS(Node, local, PeerRef() const noexcept);
HAS(Node, info, string() const);
HAS(Node, update, void(Name));
HAS(Node, drain, bool(milliseconds) noexcept);

static_assert(copyable<Value> && movable<Value> && !std::is_convertible_v<Text, Value>);
static_assert(std::is_constructible_v<Value, Text> && std::is_constructible_v<Value, alknet_value>);
static_assert(std::is_constructible_v<Value, Text, std::vector<alknet_part>>);
static_assert(std::is_same_v<decltype(Value::of_bytes), Value(const void *, std::size_t)>);
static_assert(std::is_same_v<decltype(Value::adopt), Value(alknet_value)>);
HAS(Value, json, Text() const noexcept);
HAS(Value, parts, const std::vector<alknet_part> &() const noexcept);
HAS(Value, get, alknet_value() const noexcept);
HAS(Stream, send_value, void(Given) const);
HAS(Stream, finish_value, Value() const);
HAS(Stream, receive_value, std::optional<Value>() const);
HAS(Target, call_value, Value(Name, Given, Options) const);
HAS(Target, publish_value, Stream(Name, Given, Options) const);
HAS(Target, duplex_value, Stream(Name, Given, Options) const);
HAS(Target, subscribe_value, Pending<void>(Name, Given, OnValue, Options) const);
HAS(PeerRef, cast_value, void(Name, Given, Options) const);
HAS(Request, receive_value, std::optional<Value>() const);
HAS(Request, emit_value, void(Given) const);
HAS(Request, respond_value, bool(Given) noexcept);
HAS(Session, operation, void(Name, Name, ValueHandler));
HAS(Node, operation, void(Name, Name, ValueHandler));
HAS(Node, operation, void(Name, ValueHandler));
HAS(Session, operation, void(Name, ValueHandler));

HAS(Observer, on_log_fields, std::function<void(alknet_log_level, Text, Text)>);
HAS(PeerRef, set_token, void(Name) const);
HAS(Request, set_state, void(Name, Text) const);
HAS(Request, state, string(Name) const);
static_assert(movable<Import>);
HAS(Import, handle, alknet_handle() const noexcept);
HAS(Import, info, string() const);
HAS(Node, token_provider, void(Handler));
HAS(Node, import_openapi, Import(Name, Name));
HAS(Node, import_mcp, Import(Name, Name));
HAS(Node, metrics, string(Name) const);

// Default arguments are no part of a type.
void shortest_calls(Name name, const PeerRef &peer, const Request &request, OnItem on_item) {
    Error error(name, name);
    (void)peer.call(name);
    (void)peer.publish(name);
    (void)peer.duplex(name);
    (void)peer.call_async(name);
    (void)peer.subscribe(name, name, on_item);
    peer.cast(name);
    (void)peer.import_operations();
    (void)request.aborted();
    Node node;
    (void)node.listen(name);
    (void)node.connect(name);
    (void)node.connect_async(name);
    (void)node.drain();
    (void)node.import_openapi(name);
    (void)node.import_mcp(name);
    (void)node.metrics();
}

void shortest_calls(Name name, const PeerRef &peer, Given value, OnValue on_item) {
    (void)peer.call_value(name, value);
    (void)peer.publish_value(name, value);
    (void)peer.duplex_value(name, value);
    (void)peer.subscribe_value(name, value, on_item);
    peer.cast_value(name, value);
}
