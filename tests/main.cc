// The entry point of vdisk_tests, which runs the Catch tests of all folders.
#include <catch2/catch.hpp>
#include <csignal>

#include "base/rpc/grpc_setup.h"

int main(int argc, char** argv) {
  std::signal(SIGPIPE, SIG_IGN);
  vdisk::prepare_grpc();
  return Catch::Session().run(argc, argv);
}
