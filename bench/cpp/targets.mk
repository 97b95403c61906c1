# gRPC C++ as a contender, from Debian's packages. `need` is in tests/peers/targets.mk.

GRPC_CPP_GENERATED = build/bench/cpp

build/bench/grpc_cpp: bench/cpp/grpc_peer.cc bench/c/meter.h bench/echopb/echo.proto
	@$(call need,/usr/include/grpcpp/grpcpp.h,libgrpc++-dev)
	@$(call need,/usr/include/google/protobuf/message.h,libprotobuf-dev)
	@$(call need,/usr/bin/grpc_cpp_plugin,protobuf-compiler-grpc)
	@$(call need,pkg-config,pkg-config)
	mkdir -p $(GRPC_CPP_GENERATED)
	/usr/bin/protoc -Ibench/echopb --cpp_out=$(GRPC_CPP_GENERATED) --grpc_out=$(GRPC_CPP_GENERATED) \
		--plugin=protoc-gen-grpc=/usr/bin/grpc_cpp_plugin echo.proto
	$(CXX) -std=c++20 -O2 -DNDEBUG -Wall -Wextra -isystem $(GRPC_CPP_GENERATED) $< \
		$(GRPC_CPP_GENERATED)/echo.pb.cc $(GRPC_CPP_GENERATED)/echo.grpc.pb.cc \
		-o $@ $$(pkg-config --cflags --libs grpc++ protobuf)
