// gRPC C++ with TLS and the callback API, as a contender: one channel, reused for every call.
// Its arguments and output are in ../contender.go.
#include "../c/meter.h"
#include "echo.grpc.pb.h"

#include <grpcpp/grpcpp.h>

#include <cstdlib>
#include <fstream>
#include <iterator>
#include <latch>
#include <memory>
#include <string>
#include <vector>

namespace {

[[noreturn]] void fail(const std::string &reason) {
    fprintf(stderr, "grpc_cpp: %s\n", reason.c_str());
    std::_Exit(1);
}

std::string identity() {
    const char *path = std::getenv("BENCH_IDENTITY");
    std::ifstream file(path ? path : "");
    if (!file) {
        fail("BENCH_IDENTITY must name a PEM file");
    }
    return {std::istreambuf_iterator<char>(file), {}};
}

class Service final : public bench::Bench::CallbackService {
    grpc::ServerUnaryReactor *Echo(grpc::CallbackServerContext *context, const bench::Text *request,
                                   bench::Text *reply) override {
        *reply = *request;
        auto *reactor = context->DefaultReactor();
        reactor->Finish(grpc::Status::OK);
        return reactor;
    }
};

void serve() {
    grpc::SslServerCredentialsOptions tls;
    tls.pem_key_cert_pairs.push_back({identity(), identity()});
    Service service;
    int port = 0;
    auto server = grpc::ServerBuilder()
                      .AddListeningPort("127.0.0.1:0", grpc::SslServerCredentials(tls), &port)
                      .RegisterService(&service)
                      .BuildAndStart();
    if (!server) {
        fail("cannot listen");
    }
    say(("127.0.0.1:" + std::to_string(port)).c_str());
    await_end_of_input();
    server->Shutdown();
}

// Makes one call after another, until the measurement ends.
struct Caller {
    bench::Bench::Stub *stub;
    std::latch *stopped;
    std::string payload;
    bench::Text request, reply;
    std::unique_ptr<grpc::ClientContext> context;
    int64_t start;

    void call() {
        start = now_ns();
        context = std::make_unique<grpc::ClientContext>();
        request.set_text(payload);
        reply.Clear();
        stub->async()->Echo(context.get(), &request, &reply, [this](grpc::Status status) {
            if (!status.ok() || reply.text() != payload) {
                fail(status.ok() ? "wrong reply" : status.error_message());
            }
            if (record_call(start)) {
                call();
            } else {
                stopped->count_down();
            }
        });
    }
};

void calls(const char *address, long in_flight, long ms) {
    grpc::ChannelArguments arguments;
    arguments.SetSslTargetNameOverride("localhost");
    arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
    auto credentials = grpc::SslCredentials({identity(), "", ""});
    auto stub = bench::Bench::NewStub(grpc::CreateCustomChannel(address, credentials, arguments));
    std::latch stopped(in_flight);
    std::vector<Caller> callers(in_flight);
    for (long number = 0; Caller &caller : callers) {
        caller.payload = std::to_string(number++);
        caller.payload.resize(PAYLOAD, 'x');
        caller.stub = stub.get();
        caller.stopped = &stopped;
        caller.call();
    }
    measure_calls(ms);
    stopped.wait();
    await_end_of_input();
}

} // namespace

int main(int argc, char **argv) {
    const std::string mode = argc > 1 ? argv[1] : "";
    if (mode == "serve") {
        serve();
    } else if (mode == "calls" && argc == 5) {
        calls(argv[2], std::atol(argv[3]), std::atol(argv[4]));
    } else {
        fail("usage: serve | calls ADDRESS IN_FLIGHT MILLISECONDS");
    }
}
