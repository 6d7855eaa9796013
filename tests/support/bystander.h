#pragma once

#include "tests/support/background.h"
#include "tests/support/models/random.h"
#include "tests/support/nbd_client.h"

namespace vdisk::test {

// A client that writes, flushes and reads back a disk of at least 1 MiB, over one connection.
class BystanderClient {
 public:
  explicit BystanderClient(const std::string& uri)
      : client_(uri), rounds_([this](uint64_t round) {
          const std::string block = random_.bytes(4096);
          const uint64_t offset = round % 256 * block.size();
          client_.write(offset, block);
          if (round % 16 == 0) client_.flush();
          ensure(client_.read(offset, block.size()) == block, "a bystander read the wrong bytes");
        }) {}

  // Throws if it has ever met an error.
  void check_goes_on() { rounds_.wait_for_more(20); }

 private:
  const Nbd client_;
  Random random_{1};
  Repeater rounds_;
};

}  // namespace vdisk::test
