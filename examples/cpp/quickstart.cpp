#include <alknet.hpp>
#include <iostream>

int main() try {
    alknet::Node server;
    server.operation("text/echo",
                     [](alknet::Request &request) { request.respond(request.input()); });
    server.operation("text/count", R"({"op_type": "subscription"})", [](alknet::Request &request) {
        for (int i = 1; i <= 3; i++) {
            request.emit(std::to_string(i));
        }
        request.complete();
    });
    alknet::Listener listener = server.listen("quic://127.0.0.1:0");

    alknet::Node client;
    alknet::Peer peer = client.connect(listener.url());
    std::cout << peer.call("text/echo", R"("hello")") << '\n';
    auto print = [](std::string_view item) { return static_cast<bool>(std::cout << item << '\n'); };
    peer.subscribe("text/count", {}, print).get();
} catch (const alknet::Error &error) {
    std::cerr << error.what() << '\n';
    return 1;
}
