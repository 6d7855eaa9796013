// A well-behaved NBD client, with which a test shows that a fault elsewhere does not disturb it.
#pragma once

#include "tests/support/background.h"
#include "tests/support/models/random.h"
#include "tests/support/nbd_client.h"

namespace vdisk::test {

// Keeps writing, flushing and reading back a disk, over one connection and on a background thread.
// The disk must have at least 1 MiB.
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

  // Waits for 20 more writes. Throws if the client has ever had an error or read wrong bytes.
  void await_progress() { rounds_.wait_for_more(20); }

 private:
  const Nbd client_;
  Random random_{1};
  Repeater rounds_;
};

}  // namespace vdisk::test
